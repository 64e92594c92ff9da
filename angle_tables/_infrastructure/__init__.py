"""The kernel cache and spelling hints. All three packages use them, so they stand in the lowest."""
