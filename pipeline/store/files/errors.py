"""The error that both kinds of store raise when a run may no longer write."""

from pipeline.errors import RunError


class LeaseLostError(RunError):
    """The lease of the run that wanted to write has been removed."""

    def __init__(self, message: str = "another run has taken over the store") -> None:
        super().__init__(message)
