"""The QAOA detector."""
