import pytest

from probdb import QueryError
from probdb.logic.formula import Exists, Or, Var, atoms_of, bound_variables, free_variables


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("R(x), S(x, y)", "exists x, y. R(x) and S(x, y)"),
        ("∃x. R(x) ∧ ¬T(x) ∨ T(x)", "EXISTS x. (R(x) & ~T(x)) | T(x)."),
        ("R(1) | R(2) xor R(3), not R(4)", "R(1) | (R(2) xor (R(3) & (not R(4))))"),
        ("R(1) -> R(2) -> R(3)", "not R(1) | not R(2) | R(3)"),
        ("R(1) <-> R(2) -> R(3)", "not (R(1) xor (R(2) -> R(3)))"),
        ("R(1), exists x. R(x) | T(x)", "R(1), (exists x. (R(x) | T(x)))"),
        ("∀x. R(x) → T(x)", "not exists x. R(x), not T(x)"),
        ("Q(x) :- R(x), x = 1.", "Q(x) :- R(x), 1.0 = x % a comment"),
        ("Q(x) :- R(x), not x <= -2.", "Q(x):-R(x),x>-2;"),
        ("Q(x) :- S(x, _).", 'q(x) :- "s"(A: x)'),
        ("Q :- R($one).", "R(1)"),
        ("Q(x) :- R(x). Q(y) :- T(y).", "Q(x) :- R(x) | T(x)."),
        ("Q(x) :- h(x). h(y) :- R(y). Q(x) :- T(x).", "Q(x) :- R(x) | T(x)."),
        ("h(x, y) :- S(x, y). Q(z) :- h(y: z, x: 1).", "Q(z) :- S(1, z)."),
        ("h(x, x, 1) :- R(x). Q :- h(2, 2, 1) | h(2, 3, 1) | h(2, 2, 0).", "R(2)"),
        ("Q(x) :- big(x, _).", "Q(x) :- S(x, b), b > 1."),
    ],
)
def test_spellings_of_one_query(parse, text, same):
    assert parse(text, {"one": 1}).queries == parse(same).queries


def test_each_alternative_quantifies_its_own_variables(parse):
    body = parse("R(x), S(x, y) | people(name: x)").queries[0].body
    assert isinstance(body, Or)
    assert [part.variables for part in body.parts] == [(Var("x"), Var("y")), (Var("x"),)]


def test_alternatives_that_bind_different_variables_are_multiplied_out(parse):
    for part in parse("(R(x) | T(y)), (T(x) | R(y))").queries[0].body.parts:
        assert isinstance(part, Exists) and not free_variables(part)
        assert bound_variables(part.part) == set(part.variables)


def test_a_rule_used_twice_gives_equal_subformulas(parse):
    first, second = parse("h :- R(x), S(x, y). Q :- h | T(1), h | T(2).").queries[0].body.parts[:2]
    assert first in second.parts


def test_columns_and_types_follow_the_head(parse):
    statement = parse("Q(x, x, 'k', d) :- R(x), S(_, x), people(born: d).")
    assert statement.columns == ("x", "x_2", "column3", "d", "prob")
    assert statement.queries[0].types == ("BIGINT", "BIGINT", "VARCHAR", "DATE")


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("values(x)", "values"),
        ("(Select(1))", "select"),
        ("select(x), x > 1", "select"),
        ('order(from: x, "not": y)', "order"),
        ("with(x) :- R(x).", "R"),
        ("% select\nR(x)", "R"),
        ("-- R(x)\nFROM T", "T"),
        ("(select(a) from T)", "T"),
        ("SELECT*FROM T;", "T"),
    ],
)
def test_the_language_is_recognised_whatever_the_tables_are_called(parse, text, table):
    assert {atom.table.name for atom in atoms_of(parse(text).queries[0].body)} == {table}


@pytest.mark.parametrize(
    ("text", "message", "line", "column"),
    [
        ("R(x),\n  peple(y)", "no table or rule called peple. Did you mean people?", 2, 3),
        ("people(nme: x)", "no column nme. Did you mean name?", 1, 8),
        ("R(x) an T(x)", "Did you mean and?", 1, 6),
        ("selct a from R", "Did you mean SELECT?", 1, 7),
        ("R(x, ", "ends too soon", 1, 5),
        ("R(x) # T(x)", "Unexpected '#'", 1, 6),
        ("R('x)", "never closed", 1, 3),
        ("S(x)", "S(a, b) takes 2 arguments, not 1", 1, 1),
        ("S(x, b: y)", "every argument of an atom or none", 1, 1),
        ("Q(y) :- R(x).", "variable y is not bound", 1, 3),
        ("Q(x) :- R(x) | T(y).", "variable x is not bound", 1, 3),
        ("R(x), not S(x, y)", "variable y is not bound", 1, 16),
        ("R(x), y > x", "variable y is not bound", 1, 7),
        ("forall x. R(x)", "variable x is not bound", 1, 13),
        ("R(x), people(name: x)", "R.a (INTEGER) and people.name (VARCHAR)", 1, 3),
        ("R('1')", "'1' does not fit R.a", 1, 3),
        ("people(born: 'yesterday')", "yesterday", 1, 14),
        ("people(nick: x)", "nick has a collation", 1, 1),
        ("R($k)", "No value was given for the parameter $k", 1, 3),
        ("R(null)", "NULL is not a term", 1, 3),
        ('people(name: "Ann")', "single quotes", 1, 14),
        ("Q(_) :- R(x).", "_ can stand only in an atom", 1, 3),
        ("Q(x) :- R(x). Q :- R(1).", "differ in their number of arguments", 1, 15),
        ("Q(x) :- R(x). Q('a') :- R(1).", "unlike", 1, 15),
        ("a :- R(1), not b. b :- a.", "a negates b, which uses a", 1, 1),
        ("R(x). T(x).", "each must be a rule", 1, 1),
        ("first_two(x)", "In the view first_two: LIMIT in a subquery", 1, 1),
    ],
)
def test_errors_point_at_the_spot(parse, text, message, line, column):
    with pytest.raises(QueryError) as raised:
        parse(text)
    assert message in str(raised.value)
    assert (raised.value.line, raised.value.column) == (line, column)
    assert str(raised.value).splitlines()[-1] == " " * (column + 1) + "^"
