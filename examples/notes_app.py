"""A command-line notebook that lives for a second, and reports its metrics all the same.

hushcount init demo --metrics examples/notes_app.toml
hushcount serve demo &
export NOTES_SURVEY=demo/app/survey.json
python examples/notes_app.py telemetry on                  # Until then, nothing is kept or sent.
python examples/notes_app.py add "Buy milk"
python examples/notes_app.py search milk
python examples/notes_app.py telemetry show                # or off
"""

import argparse
import os
import sys
from pathlib import Path

from hushcount import Telemetry  # An app would take it from the light hushcount_client.

__version__ = "1.2.0"

HOME = Path("~/.notes").expanduser()


def main() -> None:
    parser = argparse.ArgumentParser(description="Keep and search notes.")
    parser.add_argument("command", choices=["add", "search", "telemetry"])
    parser.add_argument("text")
    arguments = parser.parse_args()

    # Nothing closes it: at exit it saves the values, and reports if a turn is due.
    telemetry = Telemetry(
        os.environ.get("NOTES_SURVEY", Path(__file__).with_name("survey.json")),
        os.environ.get("NOTES_SHUFFLER", "http://127.0.0.1:8700"),
        release=__version__,  # It is public, so that every metric can be split by it.
    )
    if arguments.command == "telemetry":
        settings(telemetry, arguments.text)
    telemetry.record("os", sys.platform)  # Any run can report, even the one that opts in.
    if arguments.command == "telemetry":
        return
    if telemetry.consent == "undecided" and sys.stderr.isatty():
        print('May we count how this is used? Run "telemetry on" or "off".', file=sys.stderr)
    if arguments.command == "add":
        telemetry.add("written", len(arguments.text))
    try:
        with telemetry.timer("command", arguments.command):
            run(arguments.command, arguments.text)
    except OSError as error:
        telemetry.record("last_error", type(error).__name__)  # Its message may hold a path.
        sys.exit(f"notes: {error.strerror}")


def run(command: str, text: str) -> None:
    HOME.mkdir(exist_ok=True)
    with open(HOME / "notes.txt", "a" if command == "add" else "r", encoding="utf-8") as notes:
        if command == "add":
            print(text, file=notes)
        else:
            print(*(note for note in notes if text in note), sep="", end="")


def settings(telemetry: Telemetry, choice: str) -> None:
    if choice == "off":
        telemetry.opt_out()
    elif choice == "on":
        telemetry.opt_in()
    print(f"Telemetry is {telemetry.consent}.", telemetry.problem or "")
    for upload in telemetry.sent():
        print(upload["summary"])


if __name__ == "__main__":
    main()
