"""The errors that users are meant to see. The command prints them without a traceback."""


class InputError(ValueError):
    """A study, store or option cannot be used. Nothing is lost. The command exits 2."""


class RunError(RuntimeError):
    """Work could not go on. What was finished is kept. The command exits 1."""


class UsersCodeError(RunError):
    """A user's code raised. Running the same study again would stop at the same replication."""


class DamagedStoreError(RunError):
    """Stored data is missing or fails its checksum."""


class LeaseLostError(RunError):
    """The lease of the run that wanted to write has been removed."""

    def __init__(self, message: str = "another run has taken over the store") -> None:
        super().__init__(message)


def require_compiler() -> None:
    """Raise `InputError` if Numba is switched off, before a kernel would say so from a worker."""
    from xicalc.batch import check_compiler  # which is slow to import

    try:
        check_compiler()
    except RuntimeError as error:
        raise InputError(str(error)) from None
