"""`probdb --demo`: a safe query and a hard one over three small tables."""

from pathlib import Path

from . import terminal
from .commands import load_file
from .session import Session

_STORY = """\
A text-mining run has read reports of side effects. It is unsure who takes which drug, which drug
causes which symptom, and which symptoms are serious. Each row is true with probability p."""
_QUESTIONS = [
    (
        "Who may have which symptom? This query is safe, so it runs as plain SQL at any size.",
        "SELECT patient, symptom FROM takes JOIN causes USING (drug)",
    ),
    (
        "Who may have a serious one? Two drugs can share a symptom, which makes this #P-hard.\n"
        "probdb works on the lineage of each answer instead, and the result is just as exact.",
        "Q(who) :- takes(who, drug), causes(drug, symptom), serious(symptom).",
    ),
]
_NEXT = """\
Now try a file of your own:  probdb -l NAME=FILE
In the shell, .help lists the commands, and EXPLAIN before a query also shows its SQL."""


def run_demo(session: Session) -> None:
    terminal.write_text(_STORY)
    for name in ("takes", "causes", "serious"):
        load_file(session, name, str(Path(__file__).with_name(f"demo_{name}.csv")))
        terminal.write(["", name])
        rows = session.database.execute(f"FROM {name}")
        session.printer.plain(rows.columns, rows)
    for question, query in _QUESTIONS:
        terminal.write(["", "", question, "", f"probdb> {query.rstrip('.')};"])
        session.printer.result(session.database.query(query))
        terminal.write(["", str(session.database.explain(query)).partition("\n\nSQL\n")[0]])
    terminal.write(["", "", _NEXT])
