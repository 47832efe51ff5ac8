"""Has the kernel compile lineage into a diagram."""

from typing import Literal

from ..common.options import Progress
from ..errors import LimitError
from ..ground import _kernel
from ..ground.counting import monitor
from ..ground.lineage import Lineage
from ..ground.meter import Limits, limit_message
from .diagram import Diagram

Kind = Literal["dldd", "fbdd"]


def compile_lineage(
    lineage: Lineage, kind: Kind, limits: Limits, progress: Progress | None = None
) -> Diagram:
    """One diagram with a root for each of the lineage's roots.

    Only the formulas are read: not probabilities, evidence or blocks (see `Reencoding`).
    """
    activity = f"compiling the {kind.upper()}"
    try:
        arrays, counts = _kernel.compile(
            lineage, monitor(limits, progress, activity), decisions_only=kind == "fbdd"
        )
    except TimeoutError:
        raise LimitError(limit_message("time", limits, activity)) from None
    except MemoryError:
        raise LimitError(limit_message("memory", limits, activity)) from None
    return Diagram(*arrays, counts=counts)
