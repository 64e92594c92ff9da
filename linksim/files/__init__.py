"""Reading and writing users' files: text, arrays and frames."""
