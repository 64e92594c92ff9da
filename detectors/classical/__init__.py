"""Classical detectors: the rivals that QAOA is judged against."""
