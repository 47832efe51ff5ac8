"""Has the kernel compile lineage into a diagram."""

from typing import Literal, get_args

from ..common.options import Progress
from ..ground import _kernel
from ..ground.counting import kernel_limits, limited
from ..ground.lineage import Lineage
from ..ground.meter import Limits
from .diagram import Diagram

Kind = Literal["fbdd", "dldd", "arithmetic"]


def compile_lineage(
    lineage: Lineage,
    kind: Kind,
    limits: Limits,
    progress: Progress | None = None,
    compact: bool = True,
) -> Diagram:
    """With a root for each of the lineage's. If it is `compact`, no two nodes are equal.

    Only the formulas are read: not probabilities, evidence or blocks (see `Tosses`).
    """
    activity = f"compiling the {'circuit' if kind == 'arithmetic' else kind.upper()}"
    with limited(limits, activity):
        arrays, counts = _kernel.compile(
            lineage, kernel_limits(limits, progress, activity), get_args(Kind).index(kind), compact
        )
    return Diagram(*arrays, counts=counts)
