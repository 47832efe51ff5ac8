"""Imports flow one way."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]

# A module may import only from its own line and from those above it.
LAYERS = """
    errors
    common
    arithmetic
    logic
    parse
    planner
    sql
    storage
    load
    ground
    circuits
    lifted
    worlds
    spark
    execution
    explain
    database
    shell __main__
""".strip().splitlines()
LEVELS = {f"probdb.{name}": n for n, line in enumerate(LAYERS) for name in line.split()}


def imports():
    """Each module's imports from the package, and whether each is made as it loads."""
    paths = (path for path in ROOT.glob("pdb/**/*.py") if path.stem != "__init__")
    files = {
        ".".join(["probdb", *p.relative_to(ROOT / "pdb").with_suffix("").parts]): p for p in paths
    }
    found = {}
    for module, path in files.items():
        tree = ast.parse(path.read_text("utf-8"))
        found[module] = {}
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = {base, *(f"{base}.{alias.name}" for alias in node.names)}
            found[module] |= dict.fromkeys(names & files.keys(), node in tree.body)
    return found


def level(module):
    (found,) = (n for name, n in LEVELS.items() if f"{module}.".startswith(f"{name}."))
    return found


def test_no_module_imports_from_a_later_layer():
    upward = [(a, b) for a, used in imports().items() for b in used if level(b) > level(a)]
    assert upward == []


def test_no_modules_import_each_other_as_they_load():
    at_load = {a: [b for b, early in used.items() if early] for a, used in imports().items()}
    assert len(list(TopologicalSorter(at_load).static_order())) == len(at_load)


def test_the_shell_uses_only_the_public_api_and_common_helpers():
    allowed = ("probdb.shell", "probdb.common", "probdb.errors")
    shell = {a: used for a, used in imports().items() if a.startswith("probdb.shell")}
    assert [b for used in shell.values() for b in used if not b.startswith(allowed)] == []
    private = re.compile(r"(?<!self)\._(?!replace|_)[a-z]\w*")
    assert [n for p in ROOT.glob("pdb/shell/*.py") for n in private.findall(p.read_text())] == []


def python(code):
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_pythons_debugger_works_in_the_checkout():
    assert (
        python("import doctest, pdb; print(pdb.Pdb.__name__, pdb.set_trace.__name__)")
        == "Pdb set_trace"
    )


def test_a_safe_query_loads_no_heavy_library():
    code = """if True:
        import sys, probdb
        db = probdb.connect()
        db.execute("CREATE TABLE r (a INT, p PROBABILITY)")
        db.query("SELECT a FROM r")
        print([m for m in ("sympy", "rich", "prompt_toolkit", "pyspark") if m in sys.modules])"""
    assert python(code) == "[]"
