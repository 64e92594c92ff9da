"""A reader for each format of file. Each lists what a file holds as `Variable`s."""
