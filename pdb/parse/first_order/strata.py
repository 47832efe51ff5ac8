"""Orders rules by what they use, with those that use each other together."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

Uses = Mapping[str, Sequence[str]]


def strata(uses: Uses) -> list[list[str]]:
    """The strongly connected components, each after those that it uses.

    >>> strata({"q": ["odd"], "odd": ["even", "link"], "even": ["odd"], "link": []})
    [['link'], ['odd', 'even'], ['q']]
    """
    leaders = {name: name for name in uses}
    while True:
        sorter = TopologicalSorter[str]()
        members: dict[str, list[str]] = {}
        for name, leader in leaders.items():
            sorter.add(leader, *(leaders[used] for used in uses[name] if leaders[used] != leader))
            members.setdefault(leader, []).append(name)
        try:
            return [members[leader] for leader in sorter.static_order()]
        except CycleError as error:
            cycle = error.args[1]
            leaders |= {name: cycle[0] for leader in cycle for name in members[leader]}


def path_between(start: str, end: str, uses: Uses) -> list[str]:
    """A shortest chain of uses, with both its ends. There must be one."""
    paths, waiting = {start: [start]}, [start]
    for name in waiting:
        for used in uses[name]:
            if used not in paths:
                paths[used] = [*paths[name], used]
                waiting.append(used)
    return paths[end]
