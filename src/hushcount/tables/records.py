"""What each format hands to the reader: records, or the reason why it cannot go on."""

# The item's cell and the weight's cell as the file holds them, and the line that they start on.
Record = tuple[object, object, int]


class ReadError(Exception):
    """A cause and its fix. The reader adds the file's name and raises it as a FileError."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def printable(text: str) -> str:
    """Escape whatever could break a one-line message or steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
