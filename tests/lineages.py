"""Lineage built by hand or at random, and its probabilities by listing every possible world."""

import itertools
import math
from fractions import Fraction
from functools import reduce
from operator import and_, or_, xor

import numpy as np

from probdb.common.options import Options
from probdb.ground.counting import count
from probdb.ground.lineage import Gate, Lineage
from probdb.ground.meter import Limits


class Builder:
    """Variables come first, one per probability; each gate is numbered as it is added."""

    def __init__(self, probabilities, blocks=None):
        self.probabilities = list(probabilities)
        self.blocks = blocks
        self.gates = []

    def gate(self, kind, children):
        self.gates.append((kind, list(children)))
        return len(self.probabilities) + len(self.gates) - 1

    def all(self, *children):
        return self.gate(Gate.AND, children)

    def any(self, *children):
        return self.gate(Gate.OR, children)

    def no(self, child):
        return self.gate(Gate.NOT, [child])

    def odd(self, *children):
        return self.gate(Gate.XOR, children)

    def dnf(self, terms):
        return self.any(*(self.all(*term) for term in terms))

    def lineage(self, *roots, evidence=None):
        return Lineage(
            probabilities=np.array([float(p) for p in self.probabilities]),
            complements=np.array([float(1 - p) for p in self.probabilities]),
            gates=np.array([kind for kind, _ in self.gates], np.uint8),
            offsets=np.cumsum([0] + [len(children) for _, children in self.gates]),
            children=np.array([c for _, children in self.gates for c in children], np.int32),
            roots=np.array(roots, np.int32),
            blocks=None if self.blocks is None else np.array(self.blocks, np.int32),
            evidence=evidence,
        )


class Worlds:
    """Every world of a builder. An event is an integer with one bit per world."""

    def __init__(self, builder):
        chances = [Fraction(p) for p in builder.probabilities]
        groups = {}
        for variable, block in enumerate(builder.blocks or [-1] * len(chances)):
            groups.setdefault(block if block >= 0 else (variable,), []).append(variable)
        self.weights, self.total, self.events = [1], 1, [0] * len(chances)
        for group in groups.values():
            self._add_choice(group, [chances[variable] for variable in group])
        self.all = (1 << len(self.weights)) - 1
        for kind, children in builder.gates:
            self.events.append(self._combine(kind, [self.events[child] for child in children]))

    def _add_choice(self, group, chances):
        worlds, scale = len(self.weights), math.lcm(*(p.denominator for p in chances))
        options = [int(p * scale) for p in [*chances, 1 - sum(chances)]]
        copies = sum(1 << worlds * i for i in range(len(options)))
        self.events = [event * copies for event in self.events]
        for i, variable in enumerate(group):
            self.events[variable] = ((1 << worlds) - 1) << worlds * i
        self.weights = [weight * option for option in options for weight in self.weights]
        self.total *= scale

    def _combine(self, kind, events):
        if kind == Gate.AND:
            return reduce(and_, events, self.all)
        if kind == Gate.NOT:
            return self.all ^ events[0]
        return reduce(or_ if kind == Gate.OR else xor, events, 0)

    def probability(self, node, given=None):
        if given is None:
            return Fraction(self._weigh(self.events[node]), self.total)
        evidence = self.events[given]
        return Fraction(self._weigh(self.events[node] & evidence), self._weigh(evidence))

    def _weigh(self, event):
        return sum(itertools.compress(self.weights, map(int, f"{event:b}"[::-1])))


def estimates(lineage, seconds=30, memory=None, threads=2, **options):
    return count(lineage, Options(**options), Limits(seconds, memory, threads))


def is_close(value, expected, tolerance=1e-9):
    return abs(Fraction(value) - Fraction(expected)) <= Fraction(tolerance) * Fraction(expected)


def ordinary(rng):
    return Fraction(rng.randint(1, 99), 100)


def extreme(rng):
    tiny = Fraction(rng.randint(1, 9), 10 ** rng.choice([4, 12, 20]))
    return rng.choice([tiny, tiny, 1 - tiny, 1 - tiny, ordinary(rng), ordinary(rng), 0, 1])


def random_terms(rng, variables, most=30):
    longest = rng.randint(2, 4)
    return [
        rng.choices(variables, k=rng.randint(2, longest) - (rng.random() < 0.03))
        for _ in range(rng.randint(1, most))
    ]


def random_dnf(rng, builder):
    return builder.dnf(random_terms(rng, range(len(builder.probabilities))))


def random_dnf_with_negation(rng, builder):
    variables = range(len(builder.probabilities))
    return builder.dnf(random_terms(rng, [*variables, *map(builder.no, variables)]))


def random_product(rng, builder):
    variables = range(len(builder.probabilities))
    sides = [random_terms(rng, half or variables, 5) for half in (variables[::2], variables[1::2])]
    terms = [a + b for a, b in itertools.product(*sides)]
    return builder.dnf(terms[rng.randint(0, 1) :])


def random_gates(rng, builder, nodes=None, kinds=(*Gate, Gate.AND, Gate.OR), most=25):
    nodes = list(nodes or range(len(builder.probabilities)))
    for _ in range(rng.randint(1, most)):
        kind = rng.choice(kinds)
        arity = 1 if kind == Gate.NOT else rng.choice([0, 1, 7, 14, *[2, 2, 3, 4] * 6])
        children = [rng.choice(nodes[-4:] if rng.random() < 0.4 else nodes) for _ in range(arity)]
        nodes.append(builder.gate(kind, children))
    return nodes[-1]


def random_monotone(rng, builder):
    return random_gates(rng, builder, kinds=(Gate.AND, Gate.OR))


def random_combination(rng, builder):
    parts = [random_dnf(rng, builder) for _ in range(rng.randint(2, 7))]
    return random_gates(rng, builder, parts, most=6)


SHAPES = (
    random_dnf,
    random_dnf_with_negation,
    random_product,
    random_gates,
    random_monotone,
    random_combination,
)


def random_case(rng, chance=ordinary, shapes=SHAPES, most=12, answers=3):
    """A builder, and roots that come in pairs of an event and its negation."""
    size = rng.randint(1, most) if rng.random() < 0.3 else most
    builder = Builder(chance(rng) for _ in range(size))
    events = [rng.choice(shapes)(rng, builder) for _ in range(answers)]
    return builder, [root for event in events for root in (event, builder.no(event))]


def h0_terms(n, pairs=None):
    """The terms of R(x), S(x, y), T(y), with R, T and S numbered in that order."""
    pairs = pairs or itertools.product(range(n), repeat=2)
    return [(x, n + y, 2 * n + i) for i, (x, y) in enumerate(pairs)]


def h0_probability(n, p):
    """The closed form for a complete table whose probabilities are all p."""
    return 1 - sum(
        math.comb(n, k) * p**k * (1 - p) ** (n - k) * (1 - p + p * (1 - p) ** k) ** n
        for k in range(n + 1)
    )


def triangle_terms(n):
    edges = {edge: i for i, edge in enumerate(itertools.combinations(range(n), 2))}
    return [
        [edges[edge] for edge in itertools.combinations(corners, 2)]
        for corners in itertools.combinations(range(n), 3)
    ]


def uniform_dnf(terms, p):
    builder = Builder([p] * (1 + max(map(max, terms))))
    return builder, builder.dnf(terms)
