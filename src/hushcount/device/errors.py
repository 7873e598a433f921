"""The one exception family. A message is a single line that names the cause and the fix."""


class HushcountError(Exception):
    """A mistake that the caller can correct. Never holds a user's value, a token or a key."""


class ParameterError(HushcountError, ValueError):
    """An argument is out of range, or the arguments cannot all be met."""


class ItemError(HushcountError, ValueError):
    """A value cannot be reported: it is missing, too long or not valid text."""


class TaskError(HushcountError, ValueError):
    """A task is malformed, or is not the one that the input belongs to."""


class NotATaskError(TaskError):
    """What was given is some other file, or is too damaged to tell."""


class WeakTaskError(TaskError):
    """A task gives less privacy than the app allows."""


class FileError(HushcountError):
    """A file cannot be read: it is damaged, ambiguous, too new or of another kind."""


class WrongKeyError(HushcountError):
    """A private key is not the one that the task names for this role."""


class BatchError(HushcountError):
    """A batch is too small, has no valid report, or has been counted already."""


class ServiceError(HushcountError):
    """A server cannot be reached, or refuses."""


class NoReplyError(ServiceError):
    """A request got no reply. Unless `connected`, it is certain that it never left."""

    def __init__(self, failure: str, connected: bool) -> None:
        super().__init__(failure, connected)
        self.failure, self.connected = failure, connected


class OprfError(HushcountError):
    """The OPRF has no key, was given an invalid element, or gave a wrong proof."""


class LibraryError(HushcountError):
    """A library that the client needs is not installed, or was left out of a packaged app."""

    def __init__(self, library: str) -> None:
        super().__init__(library)
        self.library, self.problem = library, f"missing-{library}"

    def __str__(self) -> str:
        return f"the library {self.library} cannot be imported; install it, or bundle it in the app"


class SparkError(HushcountError):
    """Spark is missing, or a job failed for a reason of its own."""


class PrivacyWarning(UserWarning):
    """The parameters are legal, but protect less than they seem to."""


def expect(name: str, value: object, kind: type) -> None:
    """Check an argument's type, where a slip would otherwise fail obscurely and later."""
    if not isinstance(value, kind):
        wanted, given = kind.__name__, type(value).__name__
        hint = f"; {wanted}.load reads a file" if given.endswith(("str", "Path")) else ""
        raise ParameterError(f"{name} must be a {wanted}, not a {given}{hint}")


def whole(name: str, value: float, low: int, high: int) -> int:
    """Check an argument that counts something. NumPy's integers and 1e6 are welcome."""
    if not low <= value <= high or value != int(value):
        raise ParameterError(f"{name} must be a whole number from {low:,} to {high:,}")
    return int(value)
