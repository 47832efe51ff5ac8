"""From pairwise match scores, the probability that two records end in one cluster.

A fixed threshold forgets that several doubtful paths add up, and that a chain of good matches can
still break. All records are made up.
"""

import probdb

SCORES = [
    ("a1", "a2", 0.45), ("a1", "a3", 0.45), ("a1", "a4", 0.45), ("a2", "a3", 0.45),
    ("a2", "a4", 0.45), ("a3", "a4", 0.45), ("b1", "b2", 0.6), ("b2", "b3", 0.6), ("b3", "b4", 0.6),
]  # fmt: skip
TOGETHER = """
    link(x, y) :- matches(x, y) | matches(y, x).
    same(x, y) :- link(x, y).
    same(x, z) :- same(x, y), link(y, z).
    Q(x, y) :- same(x, y), x < y."""


def together(scores):
    with probdb.connect() as db:
        db.load("matches", scores, columns=["one", "other", "match_probability"])
        return {(one, other): p for one, other, p in db.query(TOGETHER)}


by_threshold = together([(one, other, float(p >= 0.5)) for one, other, p in SCORES])
print("records  probability  at a threshold of 0.5")
for pair, p in together(SCORES).items():
    if pair[0].endswith("1"):
        print(f"{' '.join(pair):7}  {p:11.3f}  {'together' if pair in by_threshold else 'apart'}")
