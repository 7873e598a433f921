"""What each format hands to the reader: records, or the reason why it cannot go on."""

# The item's cell and the weight's cell as the file holds them, and the line that they start on.
# With `ReadOptions.columns` the first is a tuple of those cells, or a dict of all of the row's, and
# None where a line holds no row.
Record = tuple[object, object, int]


class ReadError(Exception):
    """A cause and its fix. The reader adds the file's name and raises it as a FileError."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def printable(text: str) -> str:
    """Escape whatever could break a one-line message or steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def block_rows(columns: int) -> int:
    """How many rows of this width to hold at once."""
    return min(max(2**18 // max(columns, 1), 256), 16_384)
