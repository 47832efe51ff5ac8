"""A verdict in a sentence or two."""

from ..logic.printing import show
from .plan import Mobius, Verdict, nodes
from .rules import MAX_DEPTH


def reason_for(verdict: Verdict) -> str:
    if verdict.plan is not None:
        inverts = any(isinstance(node, Mobius) for node in nodes(verdict.plan))
        rules = (
            "Möbius inversion and the independence rules" if inverts else "The independence rules"
        )
        keys = sorted(
            f"{t.name}({', '.join(c.name for c in key.columns)})" for t, key in verdict.keys
        )
        given = f", given the key{'s' * (len(keys) > 1)} {' and '.join(keys)}" if keys else ""
        return f"Safe. {rules} give a plan that runs in polynomial time{given}."
    if verdict.unplanned:
        return verdict.unplanned
    if verdict.tentative:
        return f"Unsafe, no plan found in {verdict.limit:,} steps of planning."
    if verdict.witness is None:
        return (
            f"Planning reached its limit ({verdict.limit:,} steps, {MAX_DEPTH} rules deep), so it "
            "is unknown whether the query is safe."
        )
    stuck = f"{show(verdict.witness.query)} has no separator variable."
    if verdict.if_no_nulls is not None:
        return f"Unsafe, no plan found: {stuck} There would be one if the tables held no NULLs."
    return f"Unsafe, {'proved #P-hard' if verdict.proved_hard else 'no plan found'}: {stuck}"
