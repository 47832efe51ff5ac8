"""Each call here would take hours, so coming back at all shows that the deadline works."""

import contextlib
import subprocess
import sys
import threading
import time

import duckdb
import pytest

import probdb
from probdb.common import deadline

ENDLESS = "SELECT a FROM r, range(1000000000000) t(i) WHERE hash(a, i) = 1"
TRIANGLE = "e(x, y), e(y, z), e(x, z)"


@pytest.fixture
def db():
    with probdb.connect() as db:
        db.load("r", [(1, 0.5)], columns=["a", "p"])
        db.load("e", [(a, b, 0.05) for a in range(30) for b in range(a)], columns=["a", "b", "p"])
        yield db
        assert db.query("r(1)").probability == 0.5


def test_it_stops_sql(db):
    with pytest.raises(probdb.LimitError, match=r"deadline of 0\.1 s"):
        db.query(ENDLESS, deadline=0.1)


def test_it_stops_a_loop_that_never_asks():
    with pytest.raises(probdb.LimitError), deadline.within(0.05), deadline.enforced():
        while True:
            try:
                sum(range(100))
            except Exception:
                continue


def test_counting_ends_with_bounds(db):
    db.query(TRIANGLE, epsilon=0.5)  # so that importing and planning are done
    with pytest.raises(probdb.LimitError, match="deadline=") as caught:
        db.query(TRIANGLE, timeout=None, deadline=1.5)
    ((low, high),) = caught.value.result.bounds
    assert 0 < low < high <= 1


def test_the_earlier_limit_is_the_one_named(db):
    with pytest.raises(probdb.LimitError, match="timeout="):
        db.query(TRIANGLE, timeout=0.05, deadline=600)


@pytest.mark.parametrize("method", ["query", "explain", "compile", "influence"])
def test_every_entry_point_takes_it(db, method):
    with pytest.raises(probdb.LimitError, match="deadline"):
        getattr(db, method)("r(1)", deadline=1e-9)
    assert getattr(db, method)("r(1)", deadline=600)


def test_waiting_for_another_thread_counts(db):
    errors = []

    def ask():
        with pytest.raises(probdb.LimitError) as caught:
            db.query("r(1)", deadline=0.05)
        errors.append(caught.value)

    with db._engine.snapshot():
        (thread := threading.Thread(target=ask)).start()
        thread.join()
    assert len(errors) == 1


@pytest.mark.parametrize("seconds", [n / 2000 for n in range(1, 60, 3)])
def test_wherever_it_strikes_no_transaction_is_left_open(seconds, shared_db):
    shared_db.execute(
        "CREATE OR REPLACE TABLE s (a INT, p PROBABILITY); INSERT INTO s VALUES (1, 1)"
    )
    try:
        rows = shared_db.query("Q(x) :- s(x), s(y).", numbers="rational", deadline=seconds).rows
    except probdb.LimitError:
        rows = shared_db.query("Q(x) :- s(x).").rows
    assert rows == [(1, 1)] and not shared_db._engine.in_transaction()


def test_duckdbs_own_limit_is_no_keyboard_interrupt():
    with duckdb.connect() as connection:
        db = probdb.connect(connection)
        db.load("r", [(1, 0.5)], columns=["a", "p"])
        db.execute("SET max_execution_time = 500")
        with pytest.raises(probdb.LimitError, match="max_execution_time"):
            db.query(ENDLESS)


def test_a_deadline_that_was_dropped_is_raised_again():
    def spin():
        for _ in range(10_000):
            time.sleep(0.001)

    with pytest.raises(probdb.LimitError), deadline.within(0.01), deadline.enforced():
        with contextlib.suppress(deadline.Expired):
            spin()
        spin()
        pytest.fail("The deadline was lost.")


def test_a_deadline_can_be_profiled():
    code = """if True:
        import cProfile, probdb
        print(cProfile.Profile().runcall(probdb.connect().query, "SELECT 1", deadline=30).rows)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout == "[(1, 1.0)]\n"
