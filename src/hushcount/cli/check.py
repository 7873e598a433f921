"""The command that tests a deployment before it takes traffic."""

import sys
from pathlib import Path

import click

from hushcount.cli import options, output
from hushcount.tables.display import printable


@click.command()
@options.folder
@options.as_json
def check(folder: Path, as_json: bool) -> None:
    """Test the roles in DIR, running or not, and name the fix for each fault.

    It tests configs, tasks, keys, secrets, links, TLS, a proxy's size limit, clocks, free space,
    permissions and ports, and changes nothing. The exit status is 1 if it finds an error.

    \b
    Example:
      hushcount check deployment
    """
    from hushcount.operations.check import check as run

    roles, findings = run(folder)
    errors = sum(finding.level == "error" for finding in findings)
    if as_json:
        found = [finding._asdict() for finding in findings]
        output.print_json({"ok": not errors, "roles": roles, "findings": found})
    else:
        for finding in findings:
            print(printable(f"{finding.level}: {finding.role}: {finding.problem}"))
            print(printable(f"  fix: {finding.fix}"))
        counts = {"error": errors, "warning": len(findings) - errors}
        tally = " and ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items())
        print(f"{'Failed' if errors else 'Passed'}, with {tally}, for: {', '.join(roles)}")
    if errors:
        sys.stdout.flush()
        sys.exit(1)
