"""The search, on functions of standard normals whose tails are known."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from stand_in import Flier, search

from mcdisp.analysis.rare.chains import Shape, compact
from mcdisp.analysis.rare.estimate import estimate
from mcdisp.analysis.rare.failure_drivers import strongest_span
from mcdisp.analysis.rare.faults import Rest, combinations
from mcdisp.analysis.rare.tallies import Tally
from mcdisp.engine.standard_normal_space import Points

tail, BETA = stats.norm.sf, stats.norm.isf(1e-9)
PROBLEMS = {
    "dispersions": (lambda z, _: z[:, :3].sum(axis=1) / 3**0.5, {"max": BETA}, 1e-9),
    "noise": (lambda _, noise: noise[:, 0], {"max": BETA}, 1e-9),
    "radial miss": (
        lambda z, noise: np.hypot(z[:, 0], 0.6 * z[:, 1] + 0.8 * noise[:, 0]),
        {"max": math.sqrt(2 * math.log(1e9))},
        1e-9,
    ),
    "collision, a hundred times longer than wide": (
        lambda z, _: np.hypot(100 * z[:, 0], z[:, 1]),
        {"min": math.sqrt(2e-9 * 100)},
        1e-9,
    ),
    "two limits, the further of them likelier": (
        lambda _, noise: np.exp(noise[:, 0]),
        {"min": math.exp(-6.0), "max": math.exp(5.9)},
        tail(6) + tail(5.9),
    ),
    "two limits, one of them far": (lambda _, noise: noise[:, 0], {"min": -30, "max": BETA}, 1e-9),
    "two faults, which are fatal together": (
        lambda _, noise, a, b: noise[:, 0] + 2 * a + b + 5 * a * b,
        {"max": 6.0, "faults": {"a": 1e-4, "b": 1e-5}},
        tail(6) + 1e-4 * tail(4) + 1e-5 * tail(5) + 1e-9 * tail(-2),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_finds_a_known_tail_within_the_budget(name):
    metric, options, truth = PROBLEMS[name]
    found, division = search(metric, 0, **options)
    assert found.outcome == "reached" and 70_000 < division.flights <= 100_000
    assert not any(part.event.tail for part in division.parts)
    assert found.low < found.value < found.high < 1.7 * found.value
    assert abs(math.log(found.value / truth)) < math.log(found.high / found.low)  # 3.3 sigma


@pytest.mark.validate
@pytest.mark.parametrize("name", PROBLEMS)
def test_error_and_coverage_over_twenty_seeds(name):
    metric, options, truth = PROBLEMS[name]
    found = [search(metric, seed, **options)[0] for seed in range(20)]
    assert np.sqrt(np.mean([math.log(each.value / truth) ** 2 for each in found])) < math.log(1.5)
    assert sum(each.low <= truth <= each.high for each in found) >= 16


STEEP = {  # each is 1e-10 by the noise, which the chains follow, and likelier by another way
    "a lognormal": (lambda z, n: np.maximum(n[:, 0], np.exp(1.8 * (z[:, 3] - 3.9))), tail(4.928)),
    "on both sides": (lambda z, n: np.maximum(n[:, 0], 6.36 * (z[:, 1] / 5) ** 8), 2 * tail(5)),
    "without a sign": (lambda z, n: np.where(z[:, 5] < -5.5, np.inf, n[:, 0]), tail(5.5)),
    "helped by another draw": (
        lambda z, n: np.maximum(n[:, 0], 6.36 * np.exp(3 * (0.99 * z[:, 2] + 0.141 * z[:, 0] - 5))),
        tail(5),
    ),
}


@pytest.mark.parametrize("name", STEEP)
def test_the_axis_search_finds_a_steep_way_to_fail_that_the_chains_pass_by(name):
    metric, truth = STEEP[name]
    searched = [search(metric, seed, size=20 * seed + 6, max=6.36) for seed in range(3)]
    assert any(part.event.tail for _, division in searched for part in division.parts)
    for found, division in searched:
        assert division.flights <= 100_000
        if found.outcome == "reached":  # within 3.3 sigma
            assert abs(math.log(found.value / truth)) < math.log(found.high / found.low)
        else:  # a few chains took that way, and then there is no verdict
            assert found.outcome == "collapsed" and found.high > truth


def test_a_common_failure_has_the_binomial_interval():
    found, division = search(lambda z, _: z[:, 0], 0, 20_000, max=stats.norm.isf(0.3))
    sigma = math.sqrt(0.3 * 0.7 / division.parts[0].search.flights)
    assert found.value == pytest.approx(0.3, abs=4 * sigma)
    assert found.high - found.low == pytest.approx(2 * 1.645 * sigma, rel=0.03)


def test_a_small_budget_gives_the_bound_reached():
    found, division = search(lambda z, _: z[:, 0], 0, 4000, max=BETA)
    assert (found.outcome, found.low) == ("budget", 0) and math.isnan(found.value)
    assert 1e-7 < found.high < 1e-3 and division.flights <= 4000


def test_a_far_limit_is_bounded():
    found, _ = search(lambda z, _: z[:, 0], 0, max=20.0)
    assert found.outcome == "bounded" and math.isnan(found.value) and found.high < 1e-13


@pytest.mark.parametrize("rounding", [0, 1e-14])
def test_a_plateau_is_not_climbed(rounding):
    def saturating(z, _):
        return np.where(z[:, 0] > 5, 9, np.minimum(z[:, 0], 2) + rounding * z[:, 1])

    found, _ = search(saturating, 0, 20_000, max=3.0)
    assert found.outcome == "plateau" and found.high > tail(5)


def test_chains_at_a_ceiling_do_not_bound_what_lies_beyond_it():
    def two_ways(z, _):  # the commoner ends at 2, and the other is worse only beyond 5 sigma
        return np.where(z[:, 0] < 2, z[:, 0], z[:, 0] - 3)

    found, _ = search(two_ways, 0, allowed=1e-8, max=2.5)
    assert found.outcome == "plateau" and found.high > tail(5.5)


def test_chains_that_cannot_move_have_collapsed():
    def jagged(z, noise):  # no step is short enough to keep its value
        return stats.norm.ppf((1e9 * (z[:, 0] + noise[:, 0])) % 1)

    found, _ = search(jagged, 0, 20_000, max=stats.norm.isf(1e-6))
    assert found.outcome in ("collapsed", "plateau") and found.low == 0 and found.high > 1e-6


def test_faults_that_are_too_many_to_search_are_sampled_together():
    faults = dict.fromkeys("abcdefghijkl", 0.01)

    def three_are_fatal(z, _, **imposed):
        return z[:, 0] + 100 * (sum(imposed.values()) >= 3)

    found, division = search(three_are_fatal, 0, 50_000, faults=faults, max=50.0)
    assert found.outcome == "reached" and division.flights <= 50_000
    truth = stats.binom.sf(2, 12, 0.01)
    assert abs(math.log(found.value / truth)) < math.log(found.high / found.low) < 1  # 3.3 sigma


@pytest.mark.parametrize("budget", [2000, 100_000])
@pytest.mark.parametrize(("count", "share"), [(30, 0.1), (30, 1e-3), (8, 0.2), (4, 1e-2)])
def test_many_faults_leave_the_bound_near_a_plain_campaigns(count, share, budget):
    faults = {f"f{k}": share for k in range(count)}
    found, division = search(lambda z, _, **__: z[:, 0], 0, budget, faults=faults, max=50.0)
    assert division.flights <= budget and found.most < 1.5 * math.log(10) / budget


def test_plain_flights_alone_bound_the_faults_that_are_not_searched():
    """One combination in 1e5 is fatal, and nothing leads to it."""

    def five_are_fatal(z, _, **imposed):
        return z[:, 0] + 100 * math.prod(imposed[f"f{k}"] for k in range(5))

    faults = {f"f{k}": 0.1 for k in range(30)}
    found, _ = search(five_are_fatal, 0, 50_000, faults=faults, max=50.0)
    assert found.outcome == "faults" and found.most > 1e-5


@pytest.mark.validate
@pytest.mark.parametrize("fatal", [8, 10, 12])  # about 160, 9 and 0.3 flights fail
def test_the_bound_covers_failures_that_need_many_faults_at_once(fatal):
    def many_are_fatal(z, _, **imposed):
        return z[:, 0] + 100 * (sum(imposed.values()) >= fatal)

    faults, truth = {f"f{k}": 0.1 for k in range(30)}, stats.binom.sf(fatal - 1, 30, 0.1)
    found = [search(many_are_fatal, seed, 20_000, faults=faults, max=50.0)[0] for seed in range(60)]
    fewest = stats.binom.ppf(1e-3, len(found), 0.9)  # that bounds of 90 % cover
    assert sum(truth <= each.most for each in found) >= fewest
    assert sum(each.least <= truth for each in found) >= fewest
    plain = stats.beta.ppf(0.9, 20_000 * truth + 1, 20_000 * (1 - truth))
    assert np.median([each.most for each in found]) < 1.5 * plain


@pytest.mark.parametrize(
    ("count", "share", "allowed", "budget"),
    [
        (30, 0.1, 1e-4, 5000),
        (12, 1e-4, 1e-9, 20_000),
        pytest.param(6, 1e-2, 1e-7, 10_000, marks=pytest.mark.validate),
        pytest.param(30, 1e-4, 1e-9, 100_000, marks=pytest.mark.validate),
    ],
)
def test_the_budget_that_is_advised_verifies_and_a_fifth_does_not(count, share, allowed, budget):
    def given(budget):
        options = {"faults": {f"f{k}": share for k in range(count)}, "allowed": allowed}
        return search(lambda z, _, **__: z[:, 0], 0, int(budget), max=50.0, **options)[0]

    first = given(budget)
    enough = given(first.needed)
    assert first.outcome == "faults" and enough.outcome == "bounded" and enough.most <= allowed
    assert given(first.needed / 5).outcome != "bounded"


@pytest.mark.parametrize("listed", [0, 1, 5, 7])
def test_the_rest_are_drawn_with_their_own_probabilities(listed):
    faults, count = {"a": 0.05, "b": 0.2, "c": 1e-9}, 40_000
    every = list(combinations(faults))
    rest = Rest.of(faults, [each for _, each in every[:listed]])
    assert rest.probability == pytest.approx(sum(w for w, _ in every[listed:]), rel=1e-12, abs=0)
    drawn = rest.draw(np.random.default_rng(0).standard_normal((count, 3)))
    for k, (weight, each) in enumerate(every):
        wanted = min(weight / rest.probability, 1) * (k >= listed)
        share = (drawn == [each[name] for name in rest.names]).all(axis=1).mean()
        assert share == pytest.approx(wanted, abs=4 * math.sqrt(wanted * (1 - wanted) / count))


def test_an_estimate_that_plain_flights_contradict_gives_no_verdict():
    found, division = search(lambda z, _: z[:, 0], 0, 30_000, max=BETA)
    weight, plain = division.plain[0]
    assert found.outcome == "reached" and plain.failures == 0 and plain.flights > 2000
    seen = division._replace(plain=[(weight, plain._replace(failures=1, doubted=1))])
    found = estimate(seen, 0.0, Tally(1.0), 1e-6, 0.9)
    assert found.outcome == "contradicted" and found.least < 1 / plain.flights < found.most


def test_a_failing_axis_point_is_not_forgotten():
    def slit(z, _):  # on the nearest point, and too narrow for the search of its tail
        return np.where(abs(z[:, 1] - 2) < 1e-7, np.inf, z[:, 0])

    assert search(slit, 0, 30_000, max=BETA)[0].outcome == "contradicted"


@given(st.lists(st.floats(1e-9, 0.2), max_size=6))
def test_combinations_come_once_each_and_likeliest_first(shares):
    faults = dict(enumerate(shares))
    found = list(combinations(faults))
    assert len({tuple(each.items()) for _, each in found}) == len(found) == 2 ** len(shares)
    for weight, each in found:
        wanted = math.prod(p if each[k] else 1 - p for k, p in faults.items())
        assert weight == pytest.approx(wanted, rel=1e-12, abs=0)
    assert all(a[0] >= b[0] * (1 - 1e-12) for a, b in itertools.pairwise(found))


@given(st.lists(st.lists(st.sampled_from([0, 0.3, 1]), min_size=6, max_size=6), min_size=1))
def test_a_compact_recipe_is_the_same_noise(steps):
    keys = np.random.default_rng(0).integers(2**32, size=(len(steps), 6, 2), dtype=np.uint32)
    points = Points(None, keys, np.array(steps), None)
    assert np.all(Flier(None)._blend(0.0, points) == Flier(None)._blend(0.0, compact(points)))


def test_a_move_along_narrow_axes_keeps_the_normal_distribution():
    random, count = np.random.default_rng(0), 200_000
    heads = random.standard_normal((1000, 3)) @ [[1, 1, 0], [0, 0.01, 0], [0, 0, 1]]
    shape = Shape.of(heads)
    assert shape.widths == pytest.approx([0.01 / 2**0.5], rel=0.1)
    old, fresh = random.standard_normal((2, count, 3))
    new = shape.move(old, fresh, np.full(count, 0.8))
    assert np.cov(new.T) == pytest.approx(np.eye(3), abs=6 / count**0.5)
    assert np.std((new - old) @ shape.axes) == pytest.approx(0.8 * shape.widths[0], rel=0.01)


def test_relatives_widen_the_interval():
    strangers, families = np.zeros((2, 1000))
    strangers[:100], families[:5] = 1e-3, 2e-2
    assert (Tally.of(strangers).ancestors, Tally.of(families).ancestors) == pytest.approx((100, 5))
    spread = stats.t.ppf(0.95, 4) * math.sqrt(1 / 5 - 1 / 1000)
    assert Tally.of(families).quantile(0.95) == pytest.approx(0.1 * math.exp(spread))


def test_the_span_of_a_push_is_found_and_chance_shows_none():
    noise = np.random.default_rng(0).standard_normal((2000, 48))
    assert np.sqrt(np.mean(strongest_span(noise)[0] ** 2)) == pytest.approx(1, abs=0.35)
    noise[512:768] += 4 / 16
    sums, first, last = strongest_span(noise)
    assert (first, last) == (512, 767) and sums.mean() == pytest.approx(4, abs=0.5)
