"""Mean and osculating orbits."""

import jax
import numpy as np
import pytest

from mcdisp.kernels.orbits import mean
from orbital import (
    J2,
    RADIUS,
    compiled,
    inertial,
    inertial_at_mean_anomaly,
    largest_gap,
    mean_motion,
    orbit,
    true_anomaly,
)
from support import reference

CASES = reference("mean_osculating")["cases"]


@compiled
def both_ways(state_eci):
    mean_eci = mean.mean_from_osculating(state_eci, long_period=True)
    pair = jax.numpy.stack([state_eci, mean_eci])
    return mean_eci, jax.vmap(lambda x: mean.osculating_from_mean(x, long_period=True))(pair)


@compiled
def theory_and_integration(state_eci, times):
    mean_eci = mean.mean_from_osculating(state_eci)
    theory = jax.vmap(lambda t: mean.osculating_from_mean(mean.advance_mean(mean_eci, t)))(times)
    return theory, orbit(state_eci, j2=True).coast(np.zeros(6), times)[1]


def omitted_by_schaub(a, e, i, raan, argp, mean_anomaly):
    """Brouwer's terms in 1 / e nearly cancel in M + argp. Basilisk's map drops their remainder."""
    f, eta, c2 = true_anomaly(mean_anomaly, e), np.sqrt(1 - e * e), np.cos(i) ** 2
    ratio = (1 + e * np.cos(f)) / eta**2
    k = (ratio * eta) ** 2 + ratio
    waves = (1 - k) * np.sin(2 * argp + f) + (k + 1 / 3) * np.sin(2 * argp + 3 * f)
    bracket = 2 * (3 * c2 - 1) * (k + 1) * np.sin(f) + 3 * (1 - c2) * waves
    return J2 / 8 * (RADIUS / (a * eta)) ** 2 * e / (1 + eta) * bracket


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_maps_agree_with_basilisks_to_second_order(case):
    (a, e, *_), state = case["input"], inertial_at_mean_anomaly(*case["input"])
    mean_eci, (osculating_eci, back) = both_ways(state)
    # First-order terms reach 3 J2 (R / r)^2 a at perigee, so two theories differ by its square.
    second_order = (3 * J2 * (RADIUS / (a * (1 - e))) ** 2) ** 2 * a
    omitted = omitted_by_schaub(*case["input"]) * np.eye(6)[4]
    for found, key, sign in ((osculating_eci, "mean_to_osc", 1), (mean_eci, "osc_to_mean", -1)):
        gap = found - inertial_at_mean_anomaly(*case[key] + sign * omitted)
        assert np.linalg.norm(gap[:3]) < second_order < largest_gap(found, state) / 10
        assert np.linalg.norm(gap[3:]) < second_order * mean_motion(a * (1 - e))
    np.testing.assert_allclose(back, state, atol=1e-6)


@pytest.mark.parametrize(
    ("e", "i"), [(0, 0), (0, 98), (0.1, 30), (0.1, 63.43494882), (0.01, 180), (0.73, 7)]
)
def test_the_secular_rates_and_periodic_terms_follow_an_integrated_orbit(e, i):
    a, angle = 6.75e6 / (1 - e), 6 * np.pi
    times = np.linspace(0, angle / mean_motion(a), 50)
    theory, integrated = theory_and_integration(inertial(a, e, np.radians(i), 1, 2, 3), times)
    second_order = (3 * J2 * (RADIUS / (a * (1 - e))) ** 2) ** 2 * a
    assert largest_gap(theory, integrated) < second_order * (1 + angle)


def test_a_sun_synchronous_node_turns_once_a_year():
    rates = compiled(mean.secular_rates)(RADIUS + 800e3, 0.0, np.cos(np.radians(98.603)))
    assert rates.raan == pytest.approx(2 * np.pi / (365.2422 * 86400), rel=1e-4)
