"""Random recursive programs over s(a, b) and r(a), and their meaning by naive iteration."""

import itertools
import re

from .phrases import optional, phrase

ARITIES = {"p": 2, "m": 1, "n": 1}
STRATA = [("p", "m"), ("n",), ("Q",)]
_STORED = {"s": 2, "r": 1}
_LITERAL = re.compile(r"(not )?(\w+)\((?:a: )?([^)]*)\)")


def random_program(rng):
    rules, lower = [], dict(_STORED)
    for stratum in STRATA:
        own = {name: ARITIES.get(name, rng.choice([1, 1, 2])) for name in stratum}
        for name, arity in own.items():
            rules.append(_rule(rng, name, arity, lower, lower))
            for _ in range(rng.randint(1, 2) * (name != "Q")):
                rules.append(
                    optional(_rule(rng, name, arity, lower | own, lower, rng.choice(stratum)))
                )
        lower |= own
    return phrase("program", "{}", rules)


def _rule(rng, head, arity, usable, negatable, first=None):
    def atom(name, terms):
        chosen = ", ".join(rng.choices(terms, k=usable[name]))
        return f"{name}({'a: ' * (name == 'r')}{chosen})"

    names = [
        first or rng.choice([*usable, *list(usable)[-2:]]),
        *rng.choices([*usable, "s"], k=rng.randint(0, 2)),
    ]
    body = [atom(name, "xyzxyzxyz12") for name in names]
    bound = sorted(set(re.findall("[xyz]", "".join(body)))) or ["1"]
    body += ["not " + atom(rng.choice(list(negatable)), bound)] * (rng.random() < 0.2)
    return f"{head}({', '.join(rng.choices(bound, k=arity))}) :- {', '.join(body)}. "


def run_program(worlds, text, careful):
    """The rows of Q in each world. The tables must hold no NULL."""
    rules = [_LITERAL.findall(rule) for rule in text.split(". ") if rule]
    results = []
    for world in range(len(worlds.weights)):
        facts = {
            (n, row[:arity])
            for n, arity in _STORED.items()
            if n in worlds.tables
            for row in worlds.rows(n, world)
        }
        for stratum in STRATA:
            while not (new := set(_derived(rules, stratum, facts))) <= facts:
                facts |= new
        results.append([row for name, row in facts if name == "Q"])
    return results


def _derived(rules, stratum, facts):
    def holds(literal, values):
        negated, name, terms = literal
        return (fact(name, terms, values) in facts) != bool(negated)

    def fact(name, terms, values):
        return name, tuple(values[t] if t in values else int(t) for t in terms.split(", "))

    constants = {1, 2, *(value for _, row in facts for value in row)}
    for (_, head, terms), *body in rules:
        for chosen in itertools.product(constants, repeat=3) if head in stratum else ():
            values = dict(zip("xyz", chosen, strict=True))
            if all(holds(literal, values) for literal in body):
                yield fact(head, terms, values)
