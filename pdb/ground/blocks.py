"""Rewrites lineage over mutually exclusive variables into lineage over independent ones.

A block's alternatives become the leaves of a balanced tree of coin tosses. One toss says whether
any alternative is present, and each of the others chooses between two subtrees. A block of k
alternatives needs k tosses, so the tosses take over the numbers of the block's variables.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lineage import Gate, Lineage

Indices = NDArray[np.int64]

# What a sum of doubles near 1 may be off by, for each of its terms.
_ROUNDING = 2.0**-52


class Reencoding:
    """`lineage` has no blocks, and its roots and evidence keep their probabilities.

    >>> from fractions import Fraction
    >>> p, no_nodes = np.array([0.2, 0.6]), np.zeros(0, np.int32)
    >>> two = Lineage(p, 1 - p, np.zeros(0, np.uint8), np.zeros(1, np.int64), no_nodes, no_nodes,
    ...               blocks=np.zeros(2, np.int32))
    >>> Reencoding(two).probabilities([Fraction(1, 5), Fraction(3, 5)])
    [Fraction(4, 5), Fraction(3, 4)]
    """

    def __init__(self, lineage: Lineage) -> None:
        assert lineage.blocks is not None
        members = np.flatnonzero(lineage.blocks >= 0)
        members = members[np.argsort(lineage.blocks[members], kind="stable")]
        sizes = np.unique(lineage.blocks[members], return_counts=True)[1]
        # The variables that have an alternative, block by block, and their places in the block.
        self._members = members[np.repeat(sizes > 1, sizes)]
        self._sizes = sizes[sizes > 1]
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._places = np.arange(len(self._members)) - np.repeat(self._starts, self._sizes)
        self._size_of_own_block = np.repeat(self._sizes, self._sizes)
        self.lineage = self._weighted(self._rewired(lineage))

    def probabilities(self, original: list[Any]) -> list[Any]:
        """The new variables' probabilities from the old ones, as Fractions or SymPy terms."""
        masses = np.empty(len(original), object)
        masses[:] = original
        tosses = masses.copy()
        for toss, left, right in self._merges(masses):
            tosses[toss] = [
                b / (a + b) if a + b != 0 else b for a, b in zip(left, right, strict=True)
            ]
        first = self._members[self._starts]
        tosses[first] = masses[first]
        return list(tosses)

    def _spans(self) -> Iterator[int]:
        """The number of leaves under a full subtree, for each level from the leaves up."""
        return (1 << level for level in range(int(self._places.max(initial=0)).bit_length()))

    def _merges(self, masses: NDArray[Any]) -> Iterator[tuple[Indices, NDArray[Any], NDArray[Any]]]:
        """Each level's tosses and the masses they choose between, summed up into `masses`."""
        for span in self._spans():
            at = np.flatnonzero(self._places % (2 * span) == span)
            left, right = self._members[at - span], self._members[at]
            yield right, masses[left], masses[right]
            masses[left] += masses[right]

    def _weighted(self, lineage: Lineage) -> Lineage:
        masses = lineage.probabilities.copy()
        heads, tails = masses.copy(), lineage.complements.copy()
        for toss, left, right in self._merges(masses):
            total = left + right
            heads[toss] = np.divide(right, total, out=np.zeros_like(total), where=total > 0)
            tails[toss] = np.divide(left, total, out=np.ones_like(total), where=total > 0)
        first = self._members[self._starts]
        rest = 1 - masses[first]
        full = rest <= _ROUNDING * (1 + np.log2(self._sizes))
        heads[first], tails[first] = np.where(full, 1, masses[first]), np.where(full, 0, rest)
        return replace(lineage, probabilities=heads, complements=tails)

    def _paths(self, variables: int) -> tuple[Indices, Indices]:
        """For each member, how many tosses lead to it; and those tosses, or their negations."""
        own = np.arange(len(self._members))
        start = own - self._places
        owners, nodes = [own], [self._members[start]]
        for span in self._spans():
            fork = self._places // (2 * span) * (2 * span) + span
            forked = fork < self._size_of_own_block
            toss = (start + fork)[forked]
            goes_right = (self._places >= fork)[forked]
            owners.append(own[forked])
            nodes.append(np.where(goes_right, self._members[toss], variables + toss))
        owner = np.concatenate(owners)
        return np.bincount(owner), np.concatenate(nodes)[np.argsort(owner, kind="stable")]

    def _rewired(self, lineage: Lineage) -> Lineage:
        """Puts a NOT per toss, then an AND per member, in front of the lineage's own gates."""
        variables, members = len(lineage.probabilities), len(self._members)
        lengths, paths = self._paths(variables)
        moved = np.arange(variables + len(lineage.gates), dtype=np.int32)
        moved[variables:] += 2 * members
        moved[self._members] = variables + members + np.arange(members)
        added = np.repeat(np.array([Gate.NOT, Gate.AND], np.uint8), members)
        arities = np.concatenate(
            [[0], np.ones(members, np.int64), lengths, np.diff(lineage.offsets)]
        )
        return replace(
            lineage,
            gates=np.concatenate([added, lineage.gates]),
            offsets=np.cumsum(arities),
            children=np.concatenate(
                [self._members, paths, moved[lineage.children]], dtype=np.int32
            ),
            roots=moved[lineage.roots],
            blocks=None,
            evidence=None if lineage.evidence is None else int(moved[lineage.evidence]),
        )
