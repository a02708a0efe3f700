"""Each program's files, read into an `Assessment`."""
