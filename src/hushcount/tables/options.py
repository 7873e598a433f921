"""What a user can say about a data file."""

import sys
from dataclasses import dataclass

from hushcount.device.errors import ParameterError
from hushcount.tables.records import ReadError

FORMATS = ("lines", "csv", "jsonl", "parquet", "json")


@dataclass(frozen=True)
class ReadOptions:
    """The command line's input options. Whatever is None is detected, or not used.

    `column` and `weights` are each a name, or a number from 1. `skip_rows` counts lines from the
    top of the file, empty ones too, and turns off the search for title rows. `columns` names
    several columns to read instead of `column`, and is empty for all that there are. `sheet` is a
    workbook's sheet, by name or by number from 1. With `last_is_optional`, a table that lacks the
    last of several `columns` has it empty. `no_weights` says that each row is one client, however
    much the table looks like counts, and `all_rows` that each row below the header is data.
    """

    column: str | None = None
    header: bool = True
    weights: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    format: str | None = None
    skip_rows: int | None = None
    columns: tuple[str, ...] | None = None
    sheet: str | None = None
    last_is_optional: bool = False
    no_weights: bool = False
    all_rows: bool = False
    max_columns: int | None = None

    @property
    def optional(self) -> str | None:
        return self.columns[-1] if self.columns and self.last_is_optional else None

    @property
    def selectors(self) -> list[str]:
        """The columns that were asked for."""
        names = self.column, self.weights, *(self.columns or ())
        return [name for name in names if name is not None]

    @property
    def separator(self) -> str | None:
        """The delimiter as a character. A tab is hard to type, so it may be spelled out."""
        return "\t" if self.delimiter in ("tab", "\\t") else self.delimiter


def weighted_by(weights: str | bool | None) -> ReadOptions:
    """The options for the Python API's `weights`."""
    if weights is None or weights is False:
        return ReadOptions(no_weights=weights is False)
    if not isinstance(weights, str):
        raise ParameterError("weights must name a column, or be False if each row is one client")
    return ReadOptions(weights=weights)


def check_options(options: ReadOptions) -> None:
    """Refuse options that suit no file."""
    if options.format not in (None, *FORMATS):
        raise ReadError(f"--format must be one of {', '.join(FORMATS)}")
    if options.no_weights and options.weights is not None:
        raise ReadError("--weights and --no-weights contradict each other; drop one")
    if options.columns is not None and options.column is not None:
        raise ReadError(
            "a survey reads a column for each metric; drop --column, and name a metric's column "
            "with `column` in the metrics file"
        )
    if options.format == "lines" and (options.selectors or options.columns is not None):
        raise ReadError(
            "--format lines has no columns for a survey, --column or --weights; drop it"
        )
    if options.skip_rows is not None and not 0 <= options.skip_rows < sys.maxsize:
        raise ReadError("--skip-rows must be a count of lines, from 0 up")
    separator = options.separator
    if separator is not None and (len(separator) != 1 or separator in '"\r\n\0'):
        raise ReadError("--delimiter must be 'tab', or one character that is not a quote")
    if options.encoding is not None:
        try:
            # Unlike codecs.lookup, this refuses hex, rot13 and idna.
            b"a".decode(options.encoding, "replace")
        except (LookupError, ValueError):
            raise ReadError("--encoding must name a text encoding, such as cp1252") from None
