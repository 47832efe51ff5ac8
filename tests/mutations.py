"""Queries with mistakes in them, for fuzzing both languages."""

import re

from sql_worlds import RandomSql

SEEDS = [
    "h(x, 1) :- R(x), not S(x, _). Q(y) :- h(y, z) xor big(y, z), y >= $k | T(y).",
    "forall x. R(x) -> exists y. S(a: x, b: y) & (y != 2.5 <-> people(born: '2020-01-01'))",
    "WITH v(x) AS (FROM big) SELECT x, conf() c FROM v GROUP BY 1 HAVING c > $k ORDER BY 2 LIMIT 3",
    "SELECT a, expected(sum(b)) FROM S NATURAL LEFT JOIN (SELECT a, max(b) m FROM c GROUP BY ALL)",
    "SELECT * EXCLUDE (a), CAST(b AS TEXT)[1] FROM S WHERE a < (SELECT min(b) FROM c, range(3))",
]


def mutated(rng):
    """A query with a few of its words dropped, or swapped for those of others."""
    texts = [*SEEDS, RandomSql(rng).query(1, 1)]
    words = re.findall(r"'[^']*'|[$\w.]+|[-<>:=!]+|\S", rng.choice(texts))
    spare = re.findall(r"\w+|\S", " ".join(texts)) + words
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(words))
        words[at : at + rng.randint(0, 2)] = rng.sample(spare, rng.randint(0, 1))
    return " ".join(words)
