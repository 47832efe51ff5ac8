"""The shell on a pseudo-terminal. Tests wait for what the screen shows, never for a time."""

import os
import stat
import sys
import time

import pexpect
import pyte
import pytest

PATIENCE = 60  # seconds, which only a broken shell takes
ENTER, TAB, UP, CTRL_C, CTRL_D = "\r", "\t", "\x1b[A", "\x03", "\x04"


class Terminal:
    def __init__(self, folder, arguments, environment):
        self.screen = pyte.Screen(60, 100)
        self.stream = pyte.Stream(self.screen)
        fixed = {"HOME": str(folder), "TERM": "xterm", "PYTHONUTF8": "1"}
        inherited = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "COLUMNS")}
        self.process = pexpect.spawn(
            sys.executable,
            ["-m", "probdb", *arguments],
            env=inherited | fixed | {"PROMPT_TOOLKIT_NO_CPR": "1"} | environment,
            dimensions=(100, 60),
            encoding="utf-8",
        )
        self.process.delaybeforesend = None

    @property
    def text(self):
        return "\n".join(line.rstrip() for line in self.screen.display).rstrip()

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition(self.text):
            assert time.monotonic() < deadline, f"The screen stayed at:\n{self.text}"
            try:
                self.stream.feed(self.process.read_nonblocking(1 << 16, PATIENCE))
            except (pexpect.TIMEOUT, pexpect.EOF):
                pytest.fail(f"The screen stayed at:\n{self.text}")

    def type(self, keys, until):
        self.process.send(keys)
        self.wait(lambda text: until in text)

    def enter(self, keys):
        """Type keys that lead to a new prompt, and return the text from the old one on."""
        self.wait(lambda text: "probdb>" in text)
        prompts = self.text.count("probdb>")
        self.process.send(keys)
        self.wait(lambda text: text.count("probdb>") > prompts and text.endswith("probdb>"))
        return self.text.split("probdb>")[-2]

    def colours(self):
        return {cell.fg for line in self.screen.buffer.values() for cell in line.values()}

    def finish(self, keys=""):
        self.process.send(keys)
        self.process.expect(pexpect.EOF, PATIENCE)
        self.stream.feed(self.process.before)
        return self.process.wait()


@pytest.fixture
def start(folder):
    terminals = []

    def start_shell(*arguments, **environment):
        terminals.append(Terminal(folder, arguments, environment))
        return terminals[-1]

    yield start_shell
    for terminal in terminals:
        terminal.process.close(force=True)


def test_editing(start, folder):
    shell = start()
    assert "uncertain" in shell.enter(".load readings r.csv" + ENTER)
    shell.type("SELECT a" + ENTER, until="...>")
    shell.type("FROM rea" + TAB, until="FROM readings")
    answer = shell.enter(";" + ENTER)
    assert "1  0.625\n2  0.125\n(2 rows; lifted)" in answer
    assert "green" in shell.colours()
    assert "Error" in shell.enter("FROM nowhere;" + ENTER) and "red" in shell.colours()
    assert "Error" not in shell.enter("half a thought" + CTRL_C)
    assert shell.finish(CTRL_D) == 0
    assert stat.S_IMODE((folder / ".probdb_history").stat().st_mode) == 0o600


def test_history_and_no_color(start, folder):
    (folder / ".probdb_history").write_text("\n# earlier\n+SELECT 'x' FROM nowhere;\n")
    shell = start(NO_COLOR="1")
    shell.enter(ENTER)
    shell.type(UP, until="FROM nowhere")
    assert "Error" in shell.enter(ENTER)
    assert shell.colours() == {"default"}
    assert shell.finish(".quit" + ENTER) == 0


def test_a_table_fits_the_screen(start):
    shell = start("-c", "SELECT range AS n, repeat('東', 90) AS wide FROM range(50) ORDER BY n")
    assert shell.finish() == 0
    header, _, *rows, footer = shell.text.splitlines()
    assert header.split() == ["n", "wide", "prob"] and footer.startswith("(first 40 of 50 rows")
    assert len(rows) == 40 and all(row.split()[1:] == ["東" * 24 + "…", "1"] for row in rows)


def test_ctrl_c_cancels_the_statement_and_keeps_the_shell(start):
    shell = start("--timeout", "none")
    shell.enter(".read hard.sql" + ENTER)
    endless = "CREATE TABLE t AS SELECT max(hash(range)) FROM range(10000000000000);"
    # Twice, since it is chance whether the calling thread or a worker runs the statement.
    work = [(endless, "running")] * 2 + [("node(x), edge(x, y), node(y);", "counting")]
    for statement, stage in work:
        shell.type(statement + ENTER, until=f"\n{stage} ")
        after = shell.enter(CTRL_C)
        assert "Cancelled." in after and "Ctrl-C cancels" not in after
    assert "(2 rows)" in shell.enter(".tables" + ENTER)
    assert "0.03" in shell.enter("node(1);" + ENTER)
    assert shell.finish(CTRL_D) == 0


def test_ctrl_c_ends_a_script(start):
    shell = start("-c", "SELECT max(hash(range)) FROM range(10000000000000)", "-c", ".help")
    shell.wait(lambda text: "Ctrl-C cancels" in text)
    assert shell.finish(CTRL_C) == 130
    assert shell.text.endswith("Interrupted.")
