"""The compiled lineage of a query, as users hold it."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from ..ground.blocks import to_independent
from ..ground.counting import without_cycles
from ..ground.lineage import Lineage
from ..ground.meter import Limits, Meter
from . import exports
from .constructions.private_copies import to_fbdd
from .diagram import DECISION
from .function import Chances, Function
from .variables import Overrides, Variables, float_chances


class Circuit:
    """A DLDD or an FBDD over the rows of a query, as they were when it was compiled.

    It needs no database from then on. Each method keeps to the limits on time and memory that
    compiling had, and raises `LimitError` beyond them.
    """

    def __init__(self, _function: Function, _lineage: Lineage, _variables: Variables, /) -> None:
        self._function = replace(_function, tosses=None)  # the variables work those out exactly
        self._diagram = _function.diagram
        self._lineage, self._variables = _lineage, _variables

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self._diagram.ops)

    def probability(self, overrides: Overrides | None = None) -> Any:
        """A float, in time linear in the size; a SymPy expression if some row's is symbolic.

        `overrides` gives other probabilities for this call, as in `{("R", (1,)): 0.9}`. Rows with
        equal values stay independent, and each of them takes the new probability.
        """
        weights = self._variables.weights(overrides)
        if all(isinstance(weight, Fraction) for weight in weights):
            batch = Chances(*(side[None] for side in float_chances(weights)))
            return self._function.probabilities(batch).item()
        from .symbolic import expressions

        return expressions(self._diagram, weights, Meter(self._limits, "evaluating the circuit"))[0]

    def to_fbdd(self) -> "Circuit":
        """The same function with decisions only, in at most N * 2**(log2(N)**2) nodes."""
        if self._is_fbdd:
            return self
        diagram = to_fbdd(self._diagram, Meter(self._limits, "converting to an FBDD"))
        return Circuit(replace(self._function, diagram=diagram), self._lineage, self._variables)

    def to_dict(self) -> dict[str, Any]:
        """`variables`, `nodes` with children before their parents, and `root`; ready for JSON."""
        return exports.to_dict(self._diagram, self._variables, self._exporting())

    def to_dot(self) -> str:
        """For Graphviz. A dashed edge is taken when its row is absent."""
        return exports.to_dot(self._diagram, self._variables, self._exporting())

    def to_nnf(self) -> str:
        """A d-DNNF in the format of c2d. Its variable i is `to_dict()["variables"][i - 1]`."""
        return exports.to_nnf(self._diagram, self._variables, self._exporting())

    def to_dimacs(self) -> str:
        """The lineage as a CNF whose weighted model count is the probability.

        The format is that of the model counting competition; rows are numbered as in `to_nnf`.
        """
        lineage = without_cycles(to_independent(self._lineage), self._limits)
        return exports.to_dimacs(lineage, self._variables, self._exporting())

    def __repr__(self) -> str:
        kind = "FBDD" if self._is_fbdd else "DLDD"
        return f"<Circuit: {kind} of size {self.size:,} over {len(self._variables.facts):,} rows>"

    @property
    def _limits(self) -> Limits:
        return self._function.limits

    @property
    def _is_fbdd(self) -> bool:
        return bool(self._diagram.ops.max() <= DECISION)

    def _exporting(self) -> Meter:
        return Meter(self._limits, "exporting the circuit")
