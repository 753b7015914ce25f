"""The command line: flags, messages and progress over the Python API."""

import os

# Else NumPy starts a thread for each core in every rank, and nothing here would use them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
