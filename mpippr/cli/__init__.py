"""The command line: flags, messages and progress over the Python API."""
