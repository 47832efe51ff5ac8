"""Arranges a plan as joins and aggregations, whatever type of number will flow through them.

A `Level` has one row per value of its keys, and computes from that row every plan node above the
leaves. The leaves come from `Group`s, each one GROUP BY over the rows of its sources: a `Scan`
of a table for a lookup, or a `Fold` of an inner level for projections. Leaves with the same keys
share a group, and projections over the same tables share their level. That fusion is what lets
all the elements of a lattice read each table once.

Here the projection on x is a fold, whose level joins one group for each table:

>>> [[projection]] = (group.sources for group in arrange(*planned("R(x), S(x, y)")).groups)
>>> [[s.match.atoms[0].table.name for s in group.sources] for group in projection.level.groups]
[['R'], ['S']]
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..logic import formula as logic
from ..logic.conjunctive import Conjunctive, linked
from ..logic.formula import NULL, Equal, Formula, Less, Not, Term, Var, free_variables
from ..logic.query import Query
from ..logic.schema import Column, Table
from ..planner.overlap import keys_within
from ..planner.plan import Case, Lookup, Plan, Project, Verdict
from ..sql.trees import known_not_null
from .candidates import Candidates, binds
from .support import Known, necessary_conditions, reachable, vanishes

Keys = tuple[Var, ...]

# More tables than this are brought together faster by one GROUP BY than by outer joins.
_MOST_OUTER_JOINED = 4


class Shortcuts(NamedTuple):
    """What has been found out about the data, for one run."""

    # Columns that hold no NULL, and on which no two rows agree.
    distinct: frozenset[tuple[Table, tuple[Column, ...]]] = frozenset()
    no_tiny_p: frozenset[Table] = frozenset()  # none of whose probabilities is tiny
    no_nulls: frozenset[Table] = frozenset()  # without a NULL in any column that the query reads


NO_SHORTCUTS = Shortcuts()


class Range(NamedTuple):
    """Narrows "any value but this one" to one side of it, for each of some candidates."""

    is_below: bool
    is_inclusive: bool
    candidates: Candidates


@dataclass(frozen=True, eq=False)
class Scan:
    leaves: tuple[Lookup]
    keys: Keys
    match: Conjunctive
    candidates: Candidates | None = None  # for the keys that `match` leaves open
    excluded: Var | None = None
    range: Range | None = None

    @property
    def key_columns(self) -> tuple[Column, ...]:
        atom = self.match.atoms[0]
        return tuple(
            c for c, term in zip(atom.columns, atom.terms, strict=True) if term in self.keys
        )

    @property
    def large(self) -> bool:
        return any(atom.table.large for atom in self.match.atoms)


@dataclass(frozen=True, eq=False)
class Fold:
    leaves: tuple[Project, ...]
    keys: Keys
    level: "Level"
    excluded: Var | None = None
    range: Range | None = None

    @property
    def large(self) -> bool:
        """Whether its level may have a row for each row of a large table."""
        ungrouped = (group for group in self.level.groups if group.unique)
        return any(source.large for group in ungrouped for source in group.sources)


Source = Scan | Fold


@dataclass(frozen=True, eq=False)
class Group:
    sources: tuple[Source, ...]
    unique: bool = False  # scans that find at most one row per key need no GROUP BY
    private: bool = False  # unique only on the rows that its own level keeps
    left_joined: bool = False  # whether only the keys that the first source has are wanted

    @property
    def keys(self) -> Keys:
        return self.sources[0].keys

    @property
    def excluded(self) -> Var | None:
        """A key that stands for "any value but this one", or for a `range` of values.

        Its sources list what each value contributes, and the group sums all others. Joining
        each value with all others instead would take quadratic time.
        """
        return self.sources[0].excluded

    @property
    def range(self) -> Range | None:
        return self.sources[0].range

    @property
    def other_keys(self) -> list[Var]:
        return [key for key in self.keys if key != self.excluded]

    @property
    def leaves(self) -> list[Plan]:
        return [leaf for source in self.sources for leaf in source.leaves]


@dataclass(eq=False)
class Level:
    """The rows on which the required groups, the candidates and the filters all agree."""

    keys: Keys
    known: Known
    # Keys that are never NULL, or whose NULLs an enclosing level discards.
    assumed: Keys = ()
    candidates: Candidates | None = None
    required: list[Group] = field(default_factory=list)
    optional: list[Group] = field(default_factory=list)

    @property
    def filters(self) -> list[Formula]:
        """What is known, less the inequality with an excluded key, which its group sees to."""
        literals = (c if holds else Not(c) for c, holds in self.known.items())
        # Engines take each filter for selective, and may then join the wrong way round.
        idle = [logic.not_null(key) for key in self.assumed]
        return [x for x in literals if free_variables(x).issubset(self.keys) and x not in idle]

    @property
    def present(self) -> set[Term]:
        return known_not_null(self.filters).union(self.assumed)

    @property
    def groups(self) -> list[Group]:
        return self.required + self.optional

    def origin(self, leaf: Plan) -> tuple[Group, Source]:
        return next((g, s) for g in self.groups for s in g.sources if leaf in s.leaves)


def arrange(query: Query, verdict: Verdict, shortcuts: Shortcuts = NO_SHORTCUTS) -> Level:
    """The outermost level."""
    assert verdict.plan is not None
    arranger = _Arranger(verdict, shortcuts)
    known = necessary_conditions([verdict.plan]) if query.head else {}
    top = arranger.level([verdict.plan], known, Candidates(query.body, query.head))
    levels = list(levels_of(top))
    _share_joins(levels)
    _share_scans(levels)
    for level in levels:
        level.assumed += _ordered(_never_null(level, shortcuts.no_nulls))
    return top


def levels_of(level: Level) -> Iterator[Level]:
    yield level
    for group in level.groups:
        for source in group.sources:
            if isinstance(source, Fold):
                yield from levels_of(source.level)


class _Arranger:
    def __init__(self, verdict: Verdict, shortcuts: Shortcuts) -> None:
        self._checked_keys = verdict.keys
        self._distinct = shortcuts.distinct

    def level(
        self, roots: Sequence[Plan], known: Known, candidates: Candidates, assumed: Keys = ()
    ) -> Level:
        level = Level(candidates.keys, known, assumed)
        present = level.present
        nodes = list(reachable(roots, known))
        sources: list[Source] = [self._scan(n, candidates) for n in nodes if isinstance(n, Lookup)]
        for fused in linked([n for n in nodes if isinstance(n, Project)], _fusion_marks):
            sources.append(self._fold(fused, candidates, present))

        alike: dict[tuple[Keys, Var | None, Range | None], list[Source]] = {}
        for source in sources:
            if not source.excluded and vanishes(roots, source.leaves, known):
                level.required.append(self._group([source], present))
            else:
                alike.setdefault((source.keys, source.excluded, source.range), []).append(source)
        for together in alike.values():
            group = self._group(together, present)
            if group.unique and any(other.keys == group.keys for other in level.required):
                level.optional += [self._group([source], present) for source in together]
            else:
                needed = not group.excluded and vanishes(roots, group.leaves, known)
                (level.required if needed else level.optional).append(group)

        # A source that is right only for the candidates must not be asked about anything else.
        if level.keys and (any(map(_leans_on_candidates, sources)) or not _finds_own_keys(level)):
            level.candidates = candidates
        return level

    def _group(self, sources: list[Source], present: set[Term]) -> Group:
        if len(sources) <= _MOST_OUTER_JOINED and all(map(self._was_found_unique, sources)):
            return Group(tuple(sources), unique=True)
        keyed = len(sources) == 1 and self._has_key(sources[0], present)
        return Group(tuple(sources), unique=keyed, private=keyed)

    def _scan(self, lookup: Lookup, candidates: Candidates) -> Scan:
        keys, match = _ordered(lookup.parameters), lookup.match
        if binds(match, keys):
            return Scan((lookup,), keys, match)
        for condition in match.conditions:
            for variable, key, side in self._inequalities(condition, candidates):
                rest = replace(
                    match, conditions=tuple(c for c in match.conditions if c != condition)
                )
                if variable in match.variables and key in set(keys) - rest.parameters:
                    by_value = rest.bind({variable: key})
                    if binds(by_value, keys):
                        return Scan((lookup,), keys, by_value, excluded=key, range=side)
        return Scan((lookup,), keys, match, candidates)

    def _fold(self, projects: list[Project], outer: Candidates, present: set[Term]) -> Fold:
        keys, separator = _ordered(projects[0].parameters), projects[0].separator
        bodies = [project.body for project in projects]
        known = necessary_conditions(bodies)
        instances = logic.disjunction(project.instance for project in projects)
        excluded, side = self._excluded_key(bodies, known, separator, outer)
        inherited = tuple(key for key in keys if key != excluded)
        candidates = Candidates(instances, (*inherited, separator), outer, inherited)
        assumed = tuple(key for key in inherited if key in present)
        known |= {Equal(key, NULL): False for key in assumed}
        if excluded is not None:
            candidates = _free_of(candidates, excluded)
        level = self.level(bodies, known, candidates, assumed)
        return Fold(tuple(projects), keys, level, excluded, side)

    def _inequalities(
        self, condition: Formula, candidates: Candidates
    ) -> Iterator[tuple[Var, Var, Range | None]]:
        """Each variable of one, the other, and where the first lies if that is to one side."""
        match condition:
            case Not(Equal(Var() as left, Var() as right)):
                yield from ((left, right, None), (right, left, None))
            case Less(Var() as left, Var() as right) | Not(Less(Var() as right, Var() as left)):
                yield left, right, Range(True, isinstance(condition, Not), candidates)
                yield right, left, Range(False, isinstance(condition, Not), candidates)

    def _excluded_key(
        self, bodies: Sequence[Plan], known: Known, separator: Var, outer: Candidates
    ) -> tuple[Var | None, Range | None]:
        """A parameter whose only part in the bodies is to be compared with the separator."""
        for condition, holds in known.items():
            for variable, key, side in self._inequalities(
                condition if holds else Not(condition), outer
            ):
                uses = [other for other in known if other != condition]
                for node in reachable(bodies, known):
                    if isinstance(node, Lookup | Project | Case):
                        uses.append(node.condition if isinstance(node, Case) else node.query)
                if variable == separator and all(key not in free_variables(use) for use in uses):
                    return key, side
        return None, None

    def _was_found_unique(self, source: Source) -> bool:
        if isinstance(source, Fold) or source.excluded or source.candidates or source.match.certain:
            return False
        return (source.match.atoms[0].table, source.key_columns) in self._distinct

    def _has_key(self, source: Source, present: set[Term]) -> bool:
        if isinstance(source, Fold) or source.excluded or source.match.certain or not source.keys:
            return False
        (atom,) = source.match.atoms
        fixed = {
            column
            for column, term in zip(atom.columns, atom.terms, strict=True)
            if term not in source.match.variables and term != NULL
            if term in present or not column.nullable or not isinstance(term, Var)
        }
        return any(
            fixed.issuperset(key.columns)
            and (key.enforced or (atom.table, key) in self._checked_keys)
            for key in keys_within(atom)
        )


def _never_null(level: Level, no_nulls: frozenset[Table]) -> frozenset[Var]:
    """The keys to which some required group gives no NULL, going by what the data showed."""

    def known(group: Group, source: Source) -> Iterable[Term]:
        if isinstance(source, Fold):
            return _never_null(source.level, no_nulls)
        checked = group.unique and not group.private
        atoms = (atom for atom in source.match.atoms if checked or atom.table in no_nulls)
        return (term for atom in atoms for term in atom.terms)

    return frozenset(
        key
        for group in level.required
        for key in set(group.keys).intersection(*(known(group, s) for s in group.sources))
    )


def _ordered(variables: frozenset[Var]) -> Keys:
    return tuple(sorted(variables, key=lambda variable: variable.name))


def _fusion_marks(project: Project) -> list[object]:
    tables = (atom.table for atom in logic.atoms_of(project.query))
    return [(project.parameters, project.separator, table) for table in tables]


def _free_of(candidates: Candidates, key: Var) -> Candidates:
    """The candidates for all values of a key together."""

    def weakened(formula: Formula) -> Formula:
        match formula:
            case logic.Or(parts):
                return logic.disjunction(map(weakened, parts))
            case logic.And(parts):
                return logic.conjunction(map(weakened, parts))
            case logic.Exists(variables, part):
                return logic.exists(variables, weakened(part))
        return logic.TRUE if key in free_variables(formula) else formula

    return replace(candidates, formula=weakened(candidates.formula))


def _leans_on_candidates(source: Source) -> bool:
    if source.range:
        return True
    if isinstance(source, Scan):
        return source.candidates is not None
    return source.level.candidates is not None and source.level.candidates.leans_on_outer


def _finds_own_keys(level: Level) -> bool:
    """Whether the required groups yield the level's rows, without needlessly many besides."""
    keyed = [group for group in level.required if group.keys]
    found = frozenset(key for group in keyed for key in group.keys)
    if not logic.bound_variables(logic.And(tuple(level.filters)), found).issuperset(level.keys):
        return False
    return not level.optional or len(linked(keyed, lambda group: group.keys)) < 2


def _share_joins(levels: list[Level]) -> None:
    """Join tables once for the levels that each join them, and that all need one of them."""

    def leaves(groups: list[Group]) -> list[Plan]:
        return [leaf for group in groups for leaf in group.leaves]

    def is_plain_join(level: Level) -> bool:
        simple = (g.unique and not g.private and len(g.sources) == 1 for g in level.groups)
        same_keys = {group.keys for group in level.groups} == {_ordered(frozenset(level.keys))}
        return len(level.groups) > 1 and not level.candidates and same_keys and all(simple)

    for sharing in linked(list(filter(is_plain_join, levels)), lambda b: leaves(b.groups)):
        scans = {g.leaves[0]: g.sources[0] for level in sharing for g in level.groups}
        needed_by_all = [leaf for leaf in scans if all(leaf in leaves(b.required) for b in sharing)]
        if len(sharing) > 1 and needed_by_all and len(scans) <= _MOST_OUTER_JOINED:
            joined = Group(
                (scans.pop(needed_by_all[0]), *scans.values()), unique=True, left_joined=True
            )
            for level in sharing:
                level.required, level.optional = [joined], []


def _share_scans(levels: list[Level]) -> None:
    """Let a level read a group of scans that another needs anyway, rather than part of it again."""

    def is_plain(group: Group) -> bool:
        return not (group.private or group.left_joined or group.excluded) and all(
            isinstance(source, Scan) and source.candidates is None for source in group.sources
        )

    plain = [group for level in levels for group in level.groups if is_plain(group)]
    widest_first = sorted(plain, key=lambda group: -len(group.sources))
    wider = {
        group: next(other for other in widest_first if set(group.leaves) <= set(other.leaves))
        for group in plain
    }
    for level in levels:
        level.required = list(dict.fromkeys(wider.get(group, group) for group in level.required))
        optional = dict.fromkeys(wider.get(group, group) for group in level.optional)
        level.optional = [group for group in optional if group not in level.required]
