"""Queries over the chain R(x), S1(x, y), ..., Sk(x, y), T(y), and their meaning world by world.

An event is an int with one bit per world.
"""

import itertools
import math
from fractions import Fraction
from functools import reduce
from operator import and_, or_, xor

import probdb

Q_W = "(h0 | h2) & (h0 | h3) & (h1 | h3)"
Q_9 = "(h0 | h3) & (h1 | h3) & (h2 | h3) & (h0 | h1 | h2)"
Q_V = "h0 | h1 | (b0 & b2)"


def names(k):
    return ["R", *(f"S{level}" for level in range(1, k + 1)), "T"]


def query(k, function, tables=None):
    """In `function`, hl joins tables l and l + 1, and bl says that table l has a row."""
    terms = ["x", *["x, y"] * k, "y"]
    atoms = [f"{table}({term})" for table, term in zip(tables or names(k), terms, strict=True)]
    rules = [f"h{link} :- {a}, {b}." for link, (a, b) in enumerate(itertools.pairwise(atoms))]
    rules += [f"b{level} :- {atom}." for level, atom in enumerate(atoms)]
    return " ".join([*rules, f"Q :- {function}."])


def full_rows(k, n, p=0.5):
    pairs = [(x, y, p) for x in range(n) for y in range(n)]
    return {name: pairs if name[0] == "S" else [(v, p) for v in range(n)] for name in names(k)}


def random_rows(rng, k, most=12):
    """Distinct rows on a 2 x 3 grid, with some chain from R to T left whole."""
    cells = list(itertools.product(range(2), range(3)))
    rows = {name: [(0, 0)] for name in names(k)} | {"R": [(0,)], "T": [(0,)]}
    extra = [(name, cell) for name in names(k)[1:-1] for cell in cells[1:]]
    extra += [("R", (1,)), ("T", (1,)), ("T", (2,))]
    for name, row in rng.sample(extra, min(len(extra), most - k - 2)):
        rows[name].append(row)
    return {name: [(*row, rng.randint(1, 99) / 100) for row in rows[name]] for name in rows}


def store(db, rows):
    for name, table in rows.items():
        columns = ["a", "b"][: len(table[0]) - 1]
        db.load(name, table, columns=[*columns, "p"], replace=True)
    return db


def database(rows):
    return store(probdb.connect(), rows)


class Worlds:
    """Every subset of some distinct rows."""

    def __init__(self, rows):
        self.rows = rows
        self.chances = {(t, row[:-1]): Fraction(str(row[-1])) for t in rows for row in rows[t]}
        self.all = (1 << 2 ** len(self.chances)) - 1
        self.present = {
            fact: self.all ^ self.all // ((1 << 2**n) + 1) for n, fact in enumerate(self.chances)
        }

    def event(self, k, function):
        """Of a function written with &, | and xor, fully bracketed, and `not (...)`."""
        tables = [
            {row[:-1]: self.present[name, row[:-1]] for row in self.rows[name]} for name in names(k)
        ]
        scope = {f"b{level}": reduce(or_, table.values()) for level, table in enumerate(tables)}
        for link, (left, right) in enumerate(itertools.pairwise(tables)):
            scope[f"h{link}"] = 0
            for (a, first), (b, second) in itertools.product(left.items(), right.items()):
                if a[:1] == b[:1] if link == 0 else a[-len(b) :] == b:
                    scope[f"h{link}"] |= first & second
        return eval(function.replace("xor", "^").replace("not ", "~"), scope) & self.all

    def probability(self, event, overrides=None):
        values = [event >> world & 1 for world in range(2 ** len(self.chances))]
        ratios = [Fraction(p) for p in (self.chances | (overrides or {})).values()]
        for p in ratios:
            present, absent = p.numerator, p.denominator - p.numerator
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [absent * low + present * high for low, high in pairs]
        return Fraction(values[0], math.prod(p.denominator for p in ratios))

    def variables(self, circuit):
        return [self.present[v["table"], tuple(v["row"])] for v in circuit.to_dict()["variables"]]

    def audit(self, circuit):
        """The event of each node, once it is seen to be read-once and decomposable."""
        variables, events, tested = self.variables(circuit), [], []
        for node in circuit.to_dict()["nodes"]:
            op = node["op"]
            children = [node["low"], node["high"]] if op == "decision" else node.get("children", [])
            below = set().union(*(tested[child] for child in children))
            inputs = [events[child] for child in children]
            if op == "decision":
                assert node["variable"] not in below
                below.add(node["variable"])
                row = variables[node["variable"]]
                event = ~row & inputs[0] | row & inputs[1]
            elif op == "const":
                event = self.all * node["value"]
            else:
                assert len(below) == sum(len(tested[child]) for child in children)
                assert len(children) == {"not": 1, "xor": 2, "equiv": 2}.get(op, len(children))
                event = reduce({"and": and_, "or": or_}.get(op, xor), inputs)
                event ^= self.all * (op in ("not", "equiv"))
            events.append(event)
            tested.append(below)
        return events

    def computed(self, circuit):
        return self.audit(circuit)[circuit.to_dict()["root"]]

    def follows_unit_rule(self, circuit):
        variables = self.variables(circuit)
        for node, event in zip(circuit.to_dict()["nodes"], self.audit(circuit), strict=True):
            units = [v for v, present in enumerate(variables) if present & event == present]
            if node["op"] == "decision" and units and node["variable"] not in units:
                return False
        return True


def kinds_of(circuit):
    return {node["op"] for node in circuit.to_dict()["nodes"]}


def fbdd_events(builder, variables, everything):
    """The event of each node of a construction's builder, once it is seen to be read-once."""
    events, tested = [0, everything], [set(), set()]
    for variable, low, high in builder.nodes[2:]:
        assert variable not in tested[low] | tested[high]
        tested.append(tested[low] | tested[high] | {variable})
        events.append(~variables[variable] & events[low] | variables[variable] & events[high])
    return events
