"""The angles of a circuit: looked up in a table, given directly, or optimised for each frame."""
