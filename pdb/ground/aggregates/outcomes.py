"""The states that each group can reach: with probabilities from the kernel, or with any numbers."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ...errors import LimitError
from .. import _kernel
from ..blocks import to_independent
from ..counting import kernel_limits, limited
from ..lineage import Lineage
from ..meter import Limits, Meter
from .inputs import Array, Inputs
from .states import Field, Outcomes

_ACTIVITY = "aggregating"
_State = tuple[int, ...] | None  # None while no row is present


class Semiring(NamedTuple):
    """Numbers, or nodes of lineage. In both, 0 is impossible and 1 is certain."""

    times: Callable[[Any, Any], Any]
    plus: Callable[[Any, Any], Any]
    most_steps: int


def too_many_values() -> LimitError:
    return LimitError(
        "An aggregate has too many possible values: the limit is about a million for a group, "
        "and fewer inside a larger query. Ask for its expected() value, round its argument to a "
        "DECIMAL with few digits, or accept an estimate of it or of its quantile(), as with "
        "margin=0.01."
    )


def fits_kernel(fields: Sequence[Field]) -> bool:
    return len(fields) <= _kernel.MOST_FIELDS and _fit_words(fields)


def _fit_words(fields: Sequence[Field]) -> bool:
    return all(field.weights.dtype != object for field in fields)


def convolved(
    inputs: Inputs,
    fields: Sequence[Field],
    lineage: Lineage,
    limits: Limits,
    amounts: Array | None = None,
) -> tuple[Outcomes, Array, Array]:
    """With the mean and the variance of the sum of any `amounts`, in each outcome."""
    try:
        with limited(limits, _ACTIVITY):
            groups, states, has_rows, masses, means, variances = _kernel.distributions(
                to_independent(lineage),
                kernel_limits(limits),
                inputs.groups,
                inputs.group_count,
                fields,
                amounts,
            )
    except OverflowError:
        raise too_many_values() from None
    except _kernel.TooTangled:
        raise LimitError(
            "The rows of a group depend on each other too much: the limit is 400 shared rows in a "
            "chain. Ask for an expected() count or sum, or accept an estimate, as with margin=0.01."
        ) from None
    except LimitError as error:
        raise LimitError(f"{error} Or accept an estimate, as with margin=0.01.") from None
    return Outcomes(groups, states.reshape(-1, len(fields)), has_rows > 0, masses), means, variances


def row_by_row(
    inputs: Inputs,
    fields: Sequence[Field],
    chances: Sequence[tuple[Any, Any]],
    semiring: Semiring,
    limits: Limits,
) -> Outcomes:
    """The textbook recurrence. `chances` are those of each row's being present, and absent."""
    (times, plus, steps_left), meter = semiring, Meter(limits, _ACTIVITY)
    weights = list(zip(*(field.weights.tolist() for field in fields), strict=True))
    joins, start = list(map(_join, fields)), (0,) * len(fields)
    # Large weights come first, so that later rows leave more states as they are.
    order = np.argsort(-fields[0].weights, kind="stable")
    order = order[np.argsort(inputs.groups[order], kind="stable")]
    ends = np.searchsorted(inputs.groups[order], range(inputs.group_count + 1))
    found: list[tuple[int, _State, Any]] = []
    for group, (first, last) in enumerate(pairwise(ends.tolist())):
        states: dict[_State, Any] = {None: 1}
        for place, row in enumerate(order[first:last].tolist(), first):
            meter.spend()
            if len(states) * (last - place) > steps_left:  # states are seldom lost again
                raise too_many_values()
            steps_left -= len(states)
            (present, absent), before, states = chances[row], states, {}
            for state, chance in before.items():
                pairs = zip(joins, state or start, weights[row], strict=True)
                moved = tuple([join(old, weight) for join, old, weight in pairs])
                ways: list[tuple[_State, Any]] = [(state, chance)]
                if moved != state:
                    ways = [(state, times(chance, absent)), (moved, times(chance, present))]
                for new, way in ways:
                    if way:
                        states[new] = plus(states[new], way) if new in states else way
        found += ((group, state, chance) for state, chance in states.items())
    kind = np.int64 if _fit_words(fields) else object
    return Outcomes(
        np.array([group for group, _, _ in found], np.int64),
        np.array([state or start for _, state, _ in found], kind).reshape(-1, len(fields)),
        np.array([state is not None for _, state, _ in found], bool),
        np.array([chance for _, _, chance in found], object),
    )


def _join(field: Field) -> Callable[[int, int], int]:
    if (ceiling := field.ceiling) is not None:
        return lambda a, b: min(a + b, ceiling)
    return max if field.is_greatest else add
