"""Learn how reliable each source is, from which answers to a query turned out to be true.

Each fact of the form link(a, b) comes from one source, and is true with that source's reliability.
Nobody checks single facts: all that is observed is whether two hops join a pair.
"""

import numpy as np
from scipy.optimize import minimize

import probdb

PLANTED = np.array([0.9, 0.6, 0.3])
rng = np.random.default_rng(0)

# Many small graphs, each with two paths from its node 0 to its node 3.
SHAPE = [(0, 1), (1, 3), (0, 2), (2, 3)]
sources = rng.integers(len(PLANTED), size=(5000, len(SHAPE)))
is_true = rng.random(sources.shape) < PLANTED[sources]
is_joined = is_true[:, :2].all(axis=1) | is_true[:, 2:].all(axis=1)

db = probdb.connect()
rows = [(g, *SHAPE[link], int(source), 0.5) for (g, link), source in np.ndenumerate(sources)]
db.load("link", rows, columns=["graph", "a", "b", "source", "p"])
model = db.prepare("Q(g) :- link(g, 0, x, _), link(g, x, 3, _).")
source_of = np.array([row[-1] for _, row in model.rows])
observed = is_joined[[graph for (graph,) in model.answers]]


def loss(reliabilities):
    """The negative log-likelihood, and its gradient."""
    p = reliabilities[source_of]
    answers = model.evaluate(p)
    likelihoods = np.where(observed, answers, 1 - answers)
    by_row = model.gradient(p, weights=np.where(observed, -1, 1) / likelihoods)
    return -np.log(likelihoods).sum(), np.bincount(source_of, by_row)


learned = minimize(
    loss, np.full(len(PLANTED), 0.5), jac=True, bounds=[(0.01, 0.99)] * len(PLANTED)
).x
for source, (planted, found) in enumerate(zip(PLANTED, learned, strict=True)):
    print(f"source {source}: planted {planted}, learned {found:.1f}")
