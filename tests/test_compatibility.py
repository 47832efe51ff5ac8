"""What released programs rely on. Lines may be added to `public.txt`, and never changed.

A function that gains keyword arguments gets a second line.
"""

import inspect
import re
from pathlib import Path

import pytest

import probdb
from probdb.shell.commands import COMMANDS, LOAD_OPTIONS
from probdb.shell.main import main
from probdb.shell.settings import SETTINGS


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def public_surface(capsys):
    for name in probdb.__all__:
        value = getattr(probdb, name)
        if not inspect.isclass(value):
            yield f"{name}{signature(value)}"
            continue
        yield f"class {name}({value.__base__.__name__})"
        for member, found in vars(value).items():
            if not member.startswith("_"):
                yield f"{name}.{member}{signature(found) if inspect.isfunction(found) else ''}"
    with pytest.raises(SystemExit):
        main(["--help"])
    yield from re.findall(r"^  (-[-\w]+)", capsys.readouterr().out, re.MULTILINE)
    yield from COMMANDS
    yield from (f".set {name}" for name in SETTINGS)
    yield from (f".load {name}=" for name in LOAD_OPTIONS)


def extends(new, old):
    """Whether every call to the old signature means the same to the new one."""
    if new == old or new.partition("(")[0] != old.partition("(")[0]:
        return new == old
    (new_first, new_named), (old_first, old_named) = arguments(new), arguments(old)
    added_are_optional = all("=" in name or "**" in name for name in new_named - old_named)
    return new_first == old_first and new_named >= old_named and added_are_optional


def arguments(line):
    """Those that go by position, in order, and the set of the others."""
    first, _, named = (
        line.partition("(")[2].removesuffix(")").replace(", **", ", *, **").partition(", *, ")
    )
    return first, set(named.split(", ")) - {"", "*"}


def test_the_public_surface_only_grows(capsys):
    listed = Path(__file__).with_name("public.txt").read_text().splitlines()
    surface = list(public_surface(capsys))
    assert [line for line in surface if line not in listed] == []
    assert [old for old in listed if not any(extends(new, old) for new in surface)] == []


def test_the_package_is_marked_as_typed():
    assert Path(probdb.__file__).with_name("py.typed").exists()
