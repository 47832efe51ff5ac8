"""Runs the ```pycon and the ```console blocks of a page."""

import doctest
import os
import re
import shlex
import subprocess
import sys

BLOCK = re.compile(r"^```console\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A command goes on after a backslash at the end of a line.
EXAMPLE = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [example for block in blocks for example in EXAMPLE.findall(block)]


def tidy(output):
    return "\n".join(line.rstrip() for line in output.rstrip().splitlines())


def matches(expected, output):
    pattern = ".*".join(map(re.escape, tidy(expected).split("...")))
    return re.fullmatch(pattern, tidy(output), re.DOTALL) is not None


def run_console(page, tmp_path):
    programs, folder = tmp_path / "bin", tmp_path / "page"
    programs.mkdir()
    folder.mkdir()
    launcher = programs / "probdb"
    launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m probdb "$@"\n')
    launcher.chmod(0o755)
    for command, expected in examples(page):
        output = subprocess.run(
            ["sh", "-c", command],
            cwd=folder,
            env=os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        ).stdout
        assert matches(expected, output), f"$ {command}\n{output}\nExpected:\n{expected}"


def run_python(page, **names):
    blocks = re.findall(r"^```pycon\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    test = doctest.DocTestParser().get_doctest("\n".join(blocks), names, page.name, str(page), 0)
    return doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
