"""What released programs rely on. Lines may be added to `public.txt`, and never changed."""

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


def test_the_public_surface_is_the_released_one(capsys):
    released = Path(__file__).with_name("public.txt").read_text().splitlines()
    assert sorted(public_surface(capsys)) == sorted(released)


def test_the_package_is_marked_as_typed():
    assert Path(probdb.__file__).with_name("py.typed").exists()
