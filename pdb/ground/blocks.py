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

Array = NDArray[Any]
Indices = NDArray[np.int64]

# What a sum of doubles near 1 may be off by, for each of its terms.
_ROUNDING = 2.0**-52


def to_independent(lineage: Lineage) -> Lineage:
    """The lineage without blocks. Its roots and evidence keep their probabilities."""
    if lineage.blocks is None:
        return lineage
    tosses = Tosses(lineage.blocks)
    heads, tails = tosses.chances(lineage.probabilities, lineage.complements)
    return replace(tosses.rewired(lineage), probabilities=heads, complements=tails)


class Tosses:
    """The independent variables that stand for some blocks.

    >>> from fractions import Fraction
    >>> Tosses(np.array([0, 0])).exactly([Fraction(1, 5), Fraction(3, 5)])
    [Fraction(4, 5), Fraction(3, 4)]
    """

    def __init__(self, blocks: NDArray[np.int32]) -> None:
        members = np.flatnonzero(blocks >= 0)
        members = members[np.argsort(blocks[members], kind="stable")]
        sizes = np.unique(blocks[members], return_counts=True)[1]
        # The variables that have an alternative, block by block, and their places in the block.
        self._members = members[np.repeat(sizes > 1, sizes)]
        self._sizes = sizes[sizes > 1]
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._places = np.arange(len(self._members)) - np.repeat(self._starts, self._sizes)
        self._size_of_own_block = np.repeat(self._sizes, self._sizes)
        self.is_member = np.zeros(len(blocks), bool)
        self.is_member[self._members] = True

    def exactly(self, rows: list[Any]) -> list[Any]:
        """The variables' probabilities from the rows', as Fractions or SymPy terms."""
        masses = np.empty(len(rows), object)
        masses[:] = rows
        tosses = masses.copy()
        for _, toss, left, right in self._merges(masses):
            tosses[toss] = [
                b / (a + b) if a + b != 0 else b for a, b in zip(left, right, strict=True)
            ]
        first = self._members[self._starts]
        tosses[first] = masses[first]
        return list(tosses)

    def chances(self, present: Array, absent: Array) -> tuple[Array, Array]:
        """The same with complements, along the first axis of floats or Decimals."""
        masses, heads, tails = present.copy(), present.copy(), absent.copy()
        for _, toss, left, right in self._merges(masses):
            total = left + right
            heads[toss] = np.divide(right, total, out=np.zeros_like(total), where=total > 0)
            tails[toss] = np.divide(left, total, out=np.ones_like(total), where=total > 0)
        first = self._members[self._starts]
        rest = 1 - masses[first]
        full = (_ROUNDING * (1 + np.log2(self._sizes)) >= rest.T.astype(float)).T
        heads[first], tails[first] = np.where(full, 1, masses[first]), np.where(full, 0, rest)
        return heads, tails

    def by_rows(self, present: Array, gradient: Array, sign: int = -1) -> Array:
        """A gradient by the variables, as one by the rows, none of which may be impossible.

        With a `sign` of 1, the same for the magnitudes of its terms.
        """
        result = gradient.copy()
        for other, toss, left, right in reversed(list(self._merges(present.copy()))):
            change = gradient[toss] / (left + right) / (left + right)
            result[toss] = result[other] + change * left
            result[other] += sign * change * right
        return result

    def meanings(self) -> Iterator[tuple[int, list[int], list[int]]]:
        """Each toss, the rows of which it says that one is present, and those it chooses among."""
        for start, size in zip(self._starts.tolist(), self._sizes.tolist(), strict=True):
            block = self._members[start : start + size].tolist()
            yield block[0], block, []
            for place in range(1, size):
                span = place & -place
                yield block[place], block[place : place + span], block[place - span : place + span]

    def _spans(self) -> Iterator[int]:
        """The number of leaves under a full subtree, for each level from the leaves up."""
        return (1 << level for level in range(int(self._places.max(initial=0)).bit_length()))

    def _merges(self, masses: Array) -> Iterator[tuple[Indices, Indices, Array, Array]]:
        """Each level's pairs of subtrees and their masses, which are summed up into `masses`.

        A subtree goes by its first member, and the right one of a pair names its toss.
        """
        for span in self._spans():
            at = np.flatnonzero(self._places % (2 * span) == span)
            left, right = self._members[at - span], self._members[at]
            yield left, right, masses[left], masses[right]
            masses[left] += masses[right]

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

    def rewired(self, lineage: Lineage) -> Lineage:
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
