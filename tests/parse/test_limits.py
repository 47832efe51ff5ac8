import random
from contextlib import suppress

import pytest
from mutations import mutated

import probdb
from probdb.logic.formula import FALSE, Exists, atoms_of, bound_variables, children, free_variables


@pytest.mark.parametrize(
    ("text", "atoms"),
    [
        (", ".join(f"S(x{i}, x{i + 1})" for i in range(30)), 30),
        (" ".join(f"Q(x) :- R(x), S(x, {i})." for i in range(200)), 400),
        (" xor ".join(f"R({i})" for i in range(500)), 500),
        (" UNION ".join(f"SELECT a FROM S WHERE b = {i}" for i in range(200)), 200),
        (f"FROM R WHERE a IN ({', '.join(map(str, range(10_000)))})", 1),
        (f"FROM R WHERE {' OR '.join(f'a = {i}' for i in range(500))}", 1),
        ("FROM " + "(FROM " * 20 + "R" + ")" * 20, 1),
    ],
    ids=lambda value: str(value)[:20],
)
def test_large_real_queries_are_read(parse, text, atoms):
    assert len(list(atoms_of(parse(text).queries[0].body))) == atoms


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("R(x)" + " " * 1_000_000, "length"),
        ("~" * 200_000 + "R(1)", "length"),
        ("SELECT " + "date(" * 25 + "a" + ")" * 25, "nested"),
        ("SELECT a" + " + a" * 900 + " FROM R", "nested"),
        ("SELECT a" + ", a" * 1000 + " FROM R", "1,001 items"),
        ("FROM R" + ", R" * 1001, "1,001 joins"),
        (", ".join(f"R(x{i})" for i in range(1001)), "1,001 variables"),
        ("not " * 5000 + "R(1)", "nested"),
        ("R(1), (T(1) | " * 200 + "R(2)" + ")" * 200, "nested"),
        ("SELECT " + "(" * 5000 + "1" + ")" * 5000, "nested"),
        (" xor ".join(f"{i} = $k" for i in range(3000)), "expanded"),
    ],
    ids=lambda value: value[:20],
)
def test_past_a_limit_comes_a_refusal(parse, text, limit):
    with pytest.raises(probdb.LimitError, match=limit):
        parse(text, {"k": 1})


@pytest.mark.parametrize(
    ("text", "params"), [(None, None), (" ", None), ("R(\0)", None), ("R($1)", "1")]
)
def test_bad_arguments(parse, text, params):
    with pytest.raises(probdb.QueryError):
        parse(text, params)


def check_range_restricted(variables, formula):
    others = frozenset(free_variables(formula) - set(variables))
    assert bound_variables(formula, others) >= set(variables)
    for part in children(formula):
        inner = (part.variables, part.part) if isinstance(part, Exists) else ((), part)
        check_range_restricted(*inner)


def test_any_text_gives_a_well_formed_query_or_a_probdb_error(parse):
    rng, accepted = random.Random(0), 0
    for _ in range(600):
        with suppress(probdb.Error):
            for query in parse(mutated(rng), {"k": 1}).queries:
                accepted += 1
                if query.body != FALSE:
                    assert free_variables(query.body) == set(query.head)
                    check_range_restricted(query.head, query.body)
    assert accepted > 50
