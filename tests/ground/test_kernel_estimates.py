"""Bounds, sampling and top-k: what the kernel says of answers that it has not counted exactly."""

import _thread
import random
import threading
from fractions import Fraction

import pytest
from lineages import (
    Builder,
    Worlds,
    estimates,
    extreme,
    h0_probability,
    h0_terms,
    is_close,
    ordinary,
    random_case,
    triangle_terms,
    uniform_dnf,
)

from probdb.ground.counting import State


def assert_bounded(result, truths):
    for low, guess, high, truth in zip(
        result.lows, result.probabilities, result.highs, truths, strict=True
    ):
        slack = Fraction(1, 10**9) if low == high else 0
        assert truth * (1 - slack) <= Fraction(high) and Fraction(low) <= truth * (1 + slack)
        assert 0 <= low <= guess <= high <= 1


@pytest.mark.parametrize("chance", [ordinary, extreme])
@pytest.mark.parametrize("epsilon", [0.9, 0.3, 0.05])
def test_bounds_contain_the_exact_value_however_tight_they_are_asked_to_be(chance, epsilon):
    rng = random.Random(epsilon)
    for seed in range(25):
        builder, roots = random_case(rng, chance)
        worlds = Worlds(builder)
        truths = [worlds.probability(root) for root in roots]
        result = estimates(
            builder.lineage(*roots), method="approx", epsilon=epsilon, delta=1e-6, seed=seed
        )
        assert_bounded(result, truths)
        assert all(
            is_close(p, truth, epsilon * 1.001)
            for p, truth in zip(result.probabilities, truths, strict=True)
        )


@pytest.mark.parametrize("p", [Fraction(1, 1000), Fraction(1, 20), Fraction(1, 4)])
@pytest.mark.parametrize(
    "limit",
    [{"seconds": 1e-4}, {"seconds": 0.01}, {"seconds": 0.2}, {"seconds": 0.3, "memory": 2e6}],
)
def test_bounds_contain_the_exact_value_wherever_a_limit_strikes(p, limit):
    builder, root = uniform_dnf(h0_terms(40), p)
    result = estimates(builder.lineage(root, builder.no(root)), **limit)
    truth = h0_probability(40, p)
    assert_bounded(result, [truth, 1 - truth])
    assert State.UNFINISHED in result.states
    assert "limit" in result.limit_reached


def test_bounds_under_evidence():
    rng = random.Random(3)
    for seed in range(40):
        builder, (evidence, _, *roots) = random_case(rng)
        worlds = Worlds(builder)
        if worlds.probability(evidence):
            lineage = builder.lineage(*roots, evidence=evidence)
            result = estimates(lineage, method="approx", epsilon=0.2, delta=1e-6, seed=seed)
            assert_bounded(result, [worlds.probability(root, evidence) for root in roots])


@pytest.mark.parametrize("p", [Fraction(1, 30), Fraction(1, 4), Fraction(1, 2)])
@pytest.mark.parametrize("negated", [False, True])
@pytest.mark.parametrize("tolerance", [{"epsilon": 0.1}, {"margin": 0.01}])
def test_estimates_miss_no_more_often_than_delta(p, negated, tolerance):
    """The three values of p give probabilities near 0, 1/2 and 1."""
    builder, root = uniform_dnf(h0_terms(8), p)
    truth = float(1 - h0_probability(8, p) if negated else h0_probability(8, p))
    lineage = builder.lineage(builder.no(root) if negated else root)
    runs, delta = 100, 0.1
    results = [
        estimates(lineage, threads=1, method="approx", delta=delta, seed=seed, **tolerance)
        for seed in range(runs)
    ]
    allowed = tolerance.get("margin") or tolerance["epsilon"] * truth
    assert sum(abs(each.probabilities[0] - truth) > allowed for each in results) <= delta * runs
    assert sum(not each.lows[0] <= truth <= each.highs[0] for each in results) <= delta * runs


def test_bounds_tighten_with_more_time():
    builder, root = uniform_dnf(triangle_terms(30), Fraction(1, 15))
    brief, longer = (estimates(builder.lineage(root), seconds=s) for s in (1e-3, 1))
    assert brief.lows[0] <= longer.lows[0] and longer.highs[0] < brief.highs[0]


def test_a_rare_event_keeps_its_relative_error():
    p = Fraction(1, 10**30)
    builder, root = uniform_dnf(h0_terms(30), p)
    result = estimates(builder.lineage(root), epsilon=0.01, seed=2)
    assert is_close(result.probabilities[0], h0_probability(30, p), 0.01)


def test_a_seed_gives_one_estimate_on_any_number_of_threads():
    builder, root = uniform_dnf(triangle_terms(20), Fraction(1, 10))
    lineage = builder.lineage(root)
    found = [
        estimates(lineage, threads=n, epsilon=0.02, seed=seed).probabilities[0]
        for n, seed in [(1, 5), (2, 5), (2, 6)]
    ]
    assert found[0] == found[1] != found[2]


def test_a_guarantee_that_is_not_met_in_time_is_not_claimed():
    builder, root = uniform_dnf(triangle_terms(30), Fraction(1, 15))
    result = estimates(builder.lineage(root), seconds=0.1, epsilon=1e-6)
    assert result.states[0] == State.UNFINISHED
    assert "time limit" in result.limit_reached


def test_a_hopeless_answer_does_not_starve_the_others():
    builder, hopeless = uniform_dnf(triangle_terms(30), Fraction(1, 15))
    easy = builder.dnf(triangle_terms(6))
    result = estimates(builder.lineage(hopeless, easy), seconds=1, threads=1)
    assert result.states.tolist() == [State.UNFINISHED, State.EXACT]


def hard_answers(rng, count, n):
    """Copies of h_0 over rows of their own, at very different scales."""
    size = 2 * n + n * n
    scales = [10 ** rng.uniform(-2.5, -0.7) for _ in range(count)]
    builder = Builder(scale * rng.uniform(0.5, 1) for scale in scales for _ in range(size))
    shifted = ([[v + i * size for v in term] for term in h0_terms(n)] for i in range(count))
    return builder.lineage(*map(builder.dnf, shifted))


@pytest.mark.parametrize("seed", range(4))
def test_top_k_and_thresholds_keep_what_sorting_would(seed):
    lineage = hard_answers(random.Random(seed), 30, 12)
    exact = estimates(lineage).probabilities
    ranked = (-exact).argsort()
    for options, wanted in [
        ({"top": 1}, 1),
        ({"top": 5}, 5),
        ({"threshold": exact[ranked[9]]}, 10),
    ]:
        result = estimates(lineage, **options)
        assert (result.states[ranked[:wanted]] == State.EXACT).all()
        assert result.probabilities[ranked[:wanted]] == pytest.approx(exact[ranked[:wanted]], 1e-9)
        assert (result.states == State.DISCARDED).sum() >= 10


def test_ctrl_c_stops_the_kernel():
    builder, root = uniform_dnf(triangle_terms(30), Fraction(1, 15))
    lineage = builder.lineage(root)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, _thread.interrupt_main).start()
        estimates(lineage, seconds=None)


def tangled_terms(n=5000):
    rng = random.Random(1)
    return list(map(list, {tuple(sorted(rng.sample(range(n // 2), 3))) for _ in range(n)}))


@pytest.mark.parametrize("p", [Fraction(1, 2), Fraction(1, 10**14)])
def test_bounds_that_give_nine_digits_end_a_hopeless_count(p):
    builder, root = uniform_dnf(terms := tangled_terms(), p)
    result = estimates(builder.lineage(root), seconds=30)
    assert result.states[0] == State.EXACT
    assert is_close(result.probabilities[0], min(1, len(terms) * p**3))


def test_a_large_lineage_is_bounded_before_it_is_counted():
    p = Fraction(1, 10**4)
    builder, root = uniform_dnf(terms := tangled_terms(60_000), p)
    result = estimates(builder.lineage(root), epsilon=0.01)
    assert result.counts["nodes"] == 0 and result.counts["samples"] <= 1024
    assert is_close(result.probabilities[0], len(terms) * p**3, 0.01)
