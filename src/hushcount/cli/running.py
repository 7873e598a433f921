"""The options of every simulation."""

from hushcount.cli import options

running_options = options.bundle(
    "running",
    options.option("--runs", type=int, metavar="R", help="Repeat with fresh hashes.  [default: 1]"),
    options.SEED,
    options.option(
        "--encryption/--no-encryption",
        default=True,
        help="Without sealing and shuffling it is far quicker, and as accurate.",
    ),
)
