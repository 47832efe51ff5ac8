"""Draws a case from a seed, checks it against the worlds, and shrinks it if it fails."""

import math
import random
import re
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

import probdb

from .grammar import Grammar
from .phrases import Phrase, phrase
from .programs import random_program, run_program
from .tables import SCHEMA, load, random_tables
from .worlds import Meaningless, Worlds, comparable, probabilities

SECONDS = 5
SHRINKING_SECONDS = 30
ATTEMPTS = 4  # at tables on which some answer is in doubt
EPSILON = 0.05
# Of what the grammar writes, these have no exact method. Rare answers take long to sample.
_REFUSAL = re.compile(
    "Counting the rows of|depends on a computed outer|of an outer query's columns"
    "|Sampling worlds reached"
)
ROUTES = [
    {"method": "lifted"},
    {"method": "dldd"},
    {"method": "fbdd"},
    {"numbers": "rational"},
    {"numbers": "rational", "method": "dldd"},
    {"numbers": "symbolic"},
    {"method": "approx", "epsilon": EPSILON, "delta": 1e-9, "seed": 1},
    {"method": "approx", "margin": EPSILON, "delta": 1e-9, "seed": 1},
    {"prepared": True},
]


@dataclass(frozen=True)
class Language:
    weight: float
    draw: Callable  # a random generator -> a Phrase
    evaluate: Callable  # (worlds, text, careful) -> the rows of each world
    has_nulls: bool = True


LANGUAGES = {
    "sql": Language(10, lambda rng: Grammar(rng).statement(), Worlds.run_sql),
    "rules": Language(2, random_program, run_program, has_nulls=False),
}


@dataclass(frozen=True)
class Case:
    """`given` is what follows FROM in a Boolean SQL query. `options` go to `query`."""

    text: Phrase | str
    tables: dict
    options: dict = field(default_factory=dict)
    given: Phrase | str | None = None
    language: str = "sql"

    def __str__(self):
        """As Python, to paste into a test."""
        given = self.given and str(self.given)
        parts = [str(self.text), self.tables, self.options, given, self.language]
        return "Case(\n" + "".join(f"    {part!r},\n" for part in parts) + ")"

    def simpler(self):
        if self.given is not None:
            yield replace(self, given=None)
        for name in self.options.keys() - {"delta", "seed", "epsilon", "margin"}:
            yield replace(self, options={k: v for k, v in self.options.items() if k != name})
        for part in ("text", "given"):
            if isinstance(whole := getattr(self, part), Phrase):
                yield from (replace(self, **{part: less}) for less in whole.simpler())
        if len(read := _tables_in(self.text, self.given)) < len(self.tables):
            yield replace(self, tables={name: self.tables[name] for name in read})
        for name, table in self.tables.items():
            yield from (replace(self, tables=self.tables | {name: t}) for t in table.simpler())


@dataclass(frozen=True)
class Failure:
    kind: str  # what shrinking preserves, so that one fault does not slip into another
    detail: str


def _tables_in(*texts):
    words = re.findall(r"(?<![\w.'])\w+", " ".join(map(str, texts)))
    return [name for name in SCHEMA if name in words] or ["s"]


class Tester:
    __test__ = False

    def __init__(self):
        self.worlds = Worlds()
        self._known = None, None
        self._connect()

    def _connect(self):
        self.db, self._loaded = probdb.connect(), None
        self.db.execute("SET threads = 1")

    def cases(self, seed):
        """One query on one set of tables, by the default route and two others."""
        rng = random.Random(seed)
        (language,) = rng.choices(list(LANGUAGES), [each.weight for each in LANGUAGES.values()])
        text = LANGUAGES[language].draw(rng)
        for _ in range(ATTEMPTS):
            given = phrase("given", "{}", Grammar(rng).rows(1)[0]) if rng.random() < 0.25 else None
            tables = random_tables(rng, _tables_in(text, given), LANGUAGES[language].has_nulls)
            case = Case(text, tables, {}, given, language)
            try:
                if any(p < 1 for p in (self._truth(case, careful=False) or {}).values()):
                    break
            except Meaningless:
                return
        for route in [{}, *rng.sample(ROUTES, 2)]:
            top = (
                {"top": rng.randint(1, 3)}
                if rng.random() < 0.15 and "prepared" not in route
                else {}
            )
            yield replace(case, options=route | top)

    def failures(self, seed):
        """The first of the seed's cases that fails, if any, shrunk, and how it fails."""
        for case in self.cases(seed):
            if failure := self.check(case):
                return [self.shrunk(case, failure)]
        return []

    def check(self, case):
        """How the case fails, or None. A query that DuckDB refuses cannot fail."""
        try:
            truth = self._truth(case, careful=False)
            outcome = self._outcome(case)
            failure = _judge(case, outcome, truth)
            return failure and _judge(case, outcome, self._truth(case, careful=True))
        except Meaningless:
            return None

    def shrunk(self, case, failure):
        """Takes each simplification that fails in the same way, until a whole pass finds none."""
        position, progress, end = 0, False, time.monotonic() + SHRINKING_SECONDS
        while True:
            for i, smaller in enumerate(case.simpler()):
                if time.monotonic() > end:
                    return case, failure
                if i >= position and (found := self.check(smaller)) and found.kind == failure.kind:
                    case, failure, position, progress = smaller, found, i, True
                    break
            else:
                if not progress:
                    return case, failure
                position, progress = 0, False

    def _truth(self, case, careful):
        """Each answer's probability, or None if the evidence is impossible."""
        question = (case.text, case.given, case.tables, careful)
        if self._known[0] != question:
            self.worlds.fill(case.tables)
            results = LANGUAGES[case.language].evaluate(self.worlds, str(case.text), careful)
            weights = self.worlds.weights
            if case.given is not None:
                held = self.worlds.run_sql(f"SELECT 1 FROM {case.given}", careful)
                weights = [weight * bool(rows) for weight, rows in zip(weights, held, strict=True)]
            total = sum(weights)
            truth = probabilities([w / total for w in weights], results) if total else None
            self._known = question, truth
        return self._known[1]

    def _outcome(self, case):
        """probdb's rows, or the exception that it raised."""
        if self._loaded != case.tables:
            load(self.db, case.tables)
            self._loaded = case.tables
        given = None if case.given is None else f"SELECT conf() FROM {case.given}"
        try:
            if case.options.get("prepared"):
                model = self.db.prepare(str(case.text), given=given, deadline=SECONDS)
                pairs = zip(model.answers, model.evaluate().tolist(), strict=True)
                return [(*answer, p) for answer, p in pairs if p]
            return self.db.query(str(case.text), given=given, deadline=SECONDS, **case.options).rows
        except Exception as error:
            if not isinstance(error, probdb.UnsafeQueryError):
                self._connect()
            return error


def _judge(case, outcome, truth):
    if isinstance(outcome, probdb.UnsafeQueryError) and case.options.get("method") == "lifted":
        return None
    if isinstance(outcome, probdb.Error) and _REFUSAL.search(str(outcome)):
        return None
    if truth is None:
        is_refused = isinstance(outcome, probdb.QueryError) and "impossible" in str(outcome)
        if is_refused or not isinstance(outcome, Exception):
            return None if is_refused else Failure("impossible evidence accepted", str(outcome))
    if isinstance(outcome, Exception):
        place = traceback.extract_tb(outcome.__traceback__)[-1]
        is_anywhere = isinstance(outcome, RecursionError | probdb.LimitError)
        where = "" if is_anywhere else f" in {Path(place.filename).name}"
        return Failure(type(outcome).__name__ + where, str(outcome)[:400])
    if _agrees(case.options, [row for row in outcome if row != (0,)], truth):
        return None
    wanted = [(*answer, float(p)) for answer, p in truth.most_common()]
    return Failure("wrong answer", f"got    {outcome}\nwanted {wanted}")


def _agrees(options, rows, truth):
    is_exact = options.get("numbers", "float") != "float"
    tolerance = 0 if is_exact else options.get("epsilon", 1e-9)
    got = {comparable(row[:-1]): Fraction(str(row[-1])) for row in rows}
    if margin := options.get("margin"):
        missing = [] if "top" in options else truth
        is_near = all(
            abs(got.get(answer, 0) - truth[answer]) <= margin for answer in {*got, *missing}
        )
        return is_near and got.keys() <= truth.keys()
    if not len(got) == len(rows) == min(len(truth), options.get("top", math.inf)):
        return False
    if any(
        abs(p - truth[answer]) > tolerance * truth[answer] or not p for answer, p in got.items()
    ):
        return False
    best_left_out = max((p for answer, p in truth.items() if answer not in got), default=0)
    return all(truth[answer] >= best_left_out * (1 - 2 * tolerance) for answer in got)
