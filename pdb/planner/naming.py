"""Names separators after the columns that they range over.

Subplans that read the same columns then use the same names, so that they can share their scans,
and separators with one name always have one type.
"""

from collections.abc import Collection, Sequence

from ..logic.conjunctive import Conjunctive, given_name
from ..logic.formula import Var
from .fragments import domains_of, places


class SeparatorNames:
    def __init__(self, queries: Sequence[Conjunctive], head: Collection[Var]) -> None:
        self._domains = domains_of(queries)
        self._taken = set(head)
        self._names: dict[int | None, list[Var]] = {}

    def choose(self, query: Conjunctive, variable: Var, in_use: Collection[Var]) -> Var:
        attributes = (place for place, term in places(query.all_atoms) if term == variable)
        domain = next((self._domains[attribute] for attribute in attributes), None)
        names = [] if domain is None else self._names.setdefault(domain, [])
        for name in names:
            if name not in in_use:
                return name
        name = Var(given_name(variable).replace("_", "v", given_name(variable) == "_"))
        while name in self._taken:
            name = Var(name.name + "'")
        self._taken.add(name)
        names.append(name)
        return name
