"""The failures a user can mend. Each message gives the cause, the place and the remedy."""


class Error(Exception):
    """Base of every failure that mpippr expects."""


class InputError(Error, ValueError):
    """A graph, a list of labels or a parameter cannot be used as given."""


class ResultError(Error):
    """A result is missing, unfinished, damaged, in use, or was made with other parameters."""


class ResourceError(Error):
    """Memory, disk space, MPI or an optional package is lacking."""


class Stopped(Error):
    """A signal or the time limit ended the run. Finished rows are kept; run it again to go on."""
