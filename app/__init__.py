"""The HTTP API, the command line and the one-machine launcher."""
