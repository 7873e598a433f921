"""Commands on a server's data: backup, recover-clock and move-to-postgres."""

from pathlib import Path

import click

from hushcount.cli import options, output
from hushcount.services import ROLES


@click.command()
@options.folder
@click.argument("role", type=click.Choice(ROLES), required=False, metavar="[analyzer]")
@click.option(
    "-o",
    "--output",
    "target",
    required=True,
    metavar="TARGET",
    type=click.Path(path_type=Path),
    help="The folder to make.",
)
@click.option("--with-keys", is_flag=True, help="Also copy the config, tasks, keys and tokens.")
@options.as_json
def backup(folder: Path, role: str | None, target: Path, with_keys: bool, as_json: bool) -> None:
    """Copy the analyzer's data, while it runs or not.

    TARGET appears whole or not at all, and only its owner can read it. A backup that is killed can
    leave a hidden .partial folder beside it.

    \b
    Example:
      hushcount backup deployment -o monday
    """
    from hushcount.operations.recovery.backup import backup as copy

    made = copy(folder, target, role, with_keys)
    if made["lost"]:
        output.warn(f"the analyzer has lost {len(made['lost']):,} files, such as {made['lost'][0]}")
    if as_json:
        output.print_json(made)
        return
    counts = "the database, {sketches:,} sketches and {uploads:,} uploads".format_map(made)
    output.say(f"Copied {counts} to {target}")
    if with_keys:
        print("It holds the config, tasks, private keys and tokens: guard it like the analyzer.")
    else:
        print("It holds no config, key or token: keep a copy of those, or add --with-keys.")
    for path in made["left_out"]:
        output.warn(f"{path} lies outside the analyzer's folder, and is not in the backup")


@click.command("recover-clock")
@options.folder
@click.option("--dry-run", is_flag=True, help="Show what would move, and change nothing.")
@options.as_json
def recover_clock(folder: Path, dry_run: bool, as_json: bool) -> None:
    """Bring the shuffler's windows back, after its clock was ahead.

    Set the clock right and stop the shuffler first. Each future window that holds reports becomes
    one of the next windows, in order, with its OPRF key and check-ins. Batches that the next role
    refuses as over a year ahead get the new windows too. The ε spent is never lowered.

    \b
    Example:
      hushcount recover-clock deployment --dry-run
    """
    from hushcount.operations.recovery.clock import recover_clock as recover

    moved = recover(folder, dry_run)
    if as_json:
        output.print_json(moved | {"dry_run": dry_run})
        return
    output.print_facts(
        {"This machine's clock": moved["clock"], "Batches redated": moved["batches"]}
    )
    print()
    output.print_table(moved["names"])
    if dry_run:
        print(
            "\nNothing has changed. If that clock is right, stop the shuffler and drop --dry-run."
        )
    else:
        print("\nDone. Start the shuffler.")


@click.command("move-to-postgres")
@options.folder
@options.as_json
def move_to_postgres(folder: Path, as_json: bool) -> None:
    """Move a shuffler's reports, limits and keys from SQLite to PostgreSQL.

    Stop the shuffler, and name an empty database in its database_url_file first. One transaction
    copies everything, and the SQLite copy is then erased. If it is interrupted, run it again.
    There is no way to move back.

    \b
    Example:
      hushcount move-to-postgres deployment
    """
    from hushcount.operations.recovery.postgres import move_to_postgres as move

    moved = move(folder)
    if as_json:
        output.print_json(moved)
        return
    output.print_facts({"Waiting reports": moved["reports"], "Unsent batches": moved["batches"]})
    print("\nMoved. Start the shuffler, and then its replicas.")
