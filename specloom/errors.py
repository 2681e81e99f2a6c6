"""The ways in which Specloom fails. Their messages are written for the user."""


class SpecloomError(Exception):
    """Base of every error that Specloom raises on purpose."""


class InputError(SpecloomError, ValueError):
    """The request or the input is at fault, so trying again will not help. Exit status 2."""


class RunError(SpecloomError, RuntimeError):
    """Something failed while running. The same command resumes. Exit status 1."""


class Busy(InputError):
    """Another run holds the lock. Unlike other input errors, this one may pass with time."""


class SchedulerLost(SpecloomError):
    """The Dask scheduler has been away for too long to wait any more. Exit status 1."""


class Stopped(RunError):
    """The work was abandoned because the program is ending."""


class DoubtfulResult(UserWarning):
    """A warning that a run also stored in its result and its report."""


class PartlyCovered(InputError):
    """Given spectra lack part of the data's axis. Theirs starts at `low`."""

    def __init__(self, message: str, low: float = 0.0) -> None:
        super().__init__(message)
        self.low = low
