"""QAOA circuits: their contract, and the back ends that run them. Nothing here knows of MIMO."""
