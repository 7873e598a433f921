"""The public API and the command line, pinned.

A line of interface.txt may be added or extended, and never taken back. To write it anew, run this
file with Python.
"""

import inspect
from pathlib import Path

import click

import hushcount as hc
from hushcount import spark
from hushcount.cli.main import cli as root

PINNED = Path(__file__).with_name("interface.txt")


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(inspect.Signature(bare))


def describe(name, thing):
    if not inspect.isclass(thing):
        yield name + signature(thing)
    elif issubclass(thing, BaseException):
        yield f"{name} is a {' and '.join(base.__name__ for base in thing.__bases__)}"
    else:
        yield name + signature(thing)
        fields = set(inspect.signature(thing).parameters)
        for member in sorted({*dir(thing)} - {*dir(tuple)} - fields):
            if not member.startswith("_"):
                value = getattr(thing, member)
                yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def commands(path="hushcount", command=root):
    yield path, command
    for name, each in sorted(getattr(command, "commands", {}).items()):
        yield from commands(f"{path} {name}", each)


def interface():
    for prefix, module in ("", hc), ("spark.", spark):
        for name in module.__all__:
            yield from describe(prefix + name, getattr(module, name))
    for path, command in commands():
        words = [path]
        for each in command.params:
            word = "/".join(each.opts + each.secondary_opts)
            word = word.upper() if isinstance(each, click.Argument) else word
            word += f"={'|'.join(each.type.choices)}" if hasattr(each.type, "choices") else ""
            words.append(word if each.required else f"[{word}]")
        yield " ".join(words)


def test_the_interface_is_as_pinned():
    assert list(interface()) == PINNED.read_text().splitlines()


def test_every_command_has_help_with_an_example(cli):
    for path, _ in commands():
        assert f"Example:\n    {path}" in cli(path.removeprefix("hushcount"), "--help").out


def test_the_manual_names_the_whole_api():
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text()
    assert [name for name in hc.__all__ if f"`{name}" not in manual] == []


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()))
