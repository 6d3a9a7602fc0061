"""What every linear model must do. A new entry of `LINEAR_MODELS` is tested by this file."""

import functools

import jax
import numpy as np
import pytest
from scipy.linalg import expm

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.linear.hcw import hcw_flow
from orbital import (
    J2,
    RADIUS,
    air,
    compiled,
    inertial,
    largest_gap,
    linearised_drift,
    mean_motion,
    nonlinear_drift,
    orbit,
)
from support import drift

A, SPAN = 8e6, 15000.0
STATE = np.array([100, -400, 200, 0.1, 0.15, 0.2])
# One call gives the flows over no time, over two legs, and over both legs.
STARTS, ENDS = np.array([[1500.0, 1500], [0, 1500], [1500, 5000], [0, 5000]]).T
WITH_J2 = [name for name, model in LINEAR_MODELS.items() if "J2" not in model.omits]
WITH_DRAG = [name for name, model in LINEAR_MODELS.items() if "drag" not in model.omits]
# Under J2 these two take longer to compile than any of the others.
SLOW = {"gim-alfriend": pytest.mark.validate, "roe-j2": pytest.mark.validate}
VARIANTS = [(name, False) for name in LINEAR_MODELS]
VARIANTS += [pytest.param(name, True, marks=SLOW.get(name, ())) for name in WITH_J2]
each_model = pytest.mark.parametrize("name", LINEAR_MODELS)
each_variant = pytest.mark.parametrize(("name", "perturbed"), VARIANTS)


def each_perturbed(names):
    cases = [pytest.param(name, marks=SLOW.get(name, ())) for name in names]
    return pytest.mark.parametrize("name", cases)


def about(perturbed=False, a=A, e=0.15, i=0.9, density=0.0):
    atmosphere = air(density, a - RADIUS, 300e3) if perturbed else None
    return orbit(inertial(a, e, i, 1, 2, 3), perturbed, atmosphere, (0.01, 0.03), SPAN)


@functools.cache
def program(name):
    def motion(reference, state_rtn, starts, ends):
        model = LINEAR_MODELS[name].about(reference)
        flows = jax.vmap(model.flow)(starts, ends)
        charts = jax.vmap(model.chart)(jax.numpy.stack([starts[-1], ends[-1]]))
        first, last = (jax.tree.map(lambda leaf, k=k: leaf[k], charts) for k in (0, 1))
        coordinates = first.encode(state_rtn)
        later = last.decode(flows.transition[-1] @ coordinates + flows.drift[-1])
        return flows, later

    return compiled(motion)


def flows(name, reference, scale=1.0):
    return program(name)(reference, STATE, scale * STARTS, scale * ENDS)[0]


def propagated(name, reference, state_rtn):
    return program(name)(reference, state_rtn, STARTS, ENDS)[1]


def unitless(flow, a=A):
    """The transition and thrust matrices side by side, with 1 / n as the unit of time."""
    n = mean_motion(a)
    scale = np.repeat([1, n, n * n], 3)
    return np.concatenate(flow[:2], axis=-1) * scale / scale[:6, None]


def exact_domain(name):
    return about(e=0.0 if "eccentricity" in LINEAR_MODELS[name].omits else 0.15)


@each_variant
def test_nothing_changes_in_no_time(name, perturbed):
    reference = about(perturbed, density=1e-12)
    flow = flows(name, reference)
    np.testing.assert_allclose(unitless(flow)[0], np.eye(6, 9), atol=1e-13)
    np.testing.assert_allclose(flow.drift[0], 0, atol=1e-12)
    _, same = program(name)(reference, STATE, ENDS, ENDS)
    np.testing.assert_allclose(same, STATE, rtol=0, atol=1e-7)


@each_variant
def test_two_legs_compose_into_the_whole(name, perturbed):
    flow = flows(name, about(perturbed, density=1e-12))
    _, first, second, whole = unitless(flow)
    np.testing.assert_allclose(second @ np.vstack([first, np.eye(3, 9, 6)]), whole, atol=1e-7)
    joined = flow.transition[2] @ flow.drift[1] + flow.drift[2]
    np.testing.assert_allclose(joined, flow.drift[3], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["hcw", "yamanaka-ankersen", "ltv"])
def test_a_short_step_and_the_rates_agree_with_the_flow(name):
    """The other models inherit these methods from one of the three."""

    @compiled
    def step_and_rates(reference):
        model = LINEAR_MODELS[name].about(reference)
        return model.step_flow(1500.0, 2.0), model.rates(1501.0).system

    step, system = step_and_rates(about())
    flow = program(name)(about(), STATE, STARTS, STARTS + 2)[0]
    third_order = (2 * mean_motion(A)) ** 3
    np.testing.assert_allclose(unitless(step), unitless(flow)[0], rtol=0, atol=third_order)
    exponential = expm(2 * np.block([[system, np.eye(6, 3, -3)], [np.zeros((3, 9))]]))[:6]
    by_rates = np.split(exponential, [6], axis=1)
    np.testing.assert_allclose(unitless(by_rates), unitless(step), rtol=0, atol=third_order)


@each_model
def test_as_the_orbit_becomes_circular_the_model_becomes_hcw(name):
    hcw = unitless(compiled(hcw_flow)(mean_motion(A), ENDS[-1]))
    for e in (1e-4, 1e-8, 0.0):
        gap = abs(unitless(flows(name, about(e=e)))[-1] - hcw).max()
        assert gap < (10 * e + 1e-9) * abs(hcw).max()


@each_perturbed(WITH_J2)
def test_as_j2_fades_the_model_becomes_keplerian(name):
    """J2 acts through J2 (R / a)^2, so on an orbit twice as large a quarter of it is left."""

    def effect(size):
        oblate, keplerian = (
            unitless(flows(each, about(perturbed, size * A), size**1.5), size * A)[-1]
            for each, perturbed in ((name, True), ("yamanaka-ankersen", False))
        )
        return abs(oblate - keplerian).max()

    assert effect(2) / effect(1) == pytest.approx(1 / 4, rel=20 * J2)


@each_model
def test_the_error_falls_with_the_square_of_the_separation(name):
    reference = exact_domain(name)
    far, near = (
        largest_gap(
            propagated(name, reference, size * STATE),
            nonlinear_drift(reference, size * STATE, ENDS[-1:]),
        )
        for size in (10, 1)
    )
    assert far / near == pytest.approx(100, rel=0.02)


@each_perturbed(WITH_J2)
def test_j2_is_right_to_first_order(name):
    oblate, spherical = (
        linearised_drift(orbit(about().target_eci, j2), STATE, ENDS[-1:]) for j2 in (True, False)
    )
    model = flows(name, about(True)).transition[-1] @ STATE
    assert largest_gap(model, oblate) < 10 * J2 * largest_gap(spherical, oblate)


@each_perturbed(WITH_DRAG)
def test_differential_drag_moves_the_chaser_as_in_the_nonlinear_motion(name):
    reference = about(True, e=0.0, density=1e-12)
    truth = nonlinear_drift(reference, np.zeros(6), ENDS[-1:])
    # An orbit average misses the density's swing of a few per cent with J2's changes of height.
    gap = largest_gap(propagated(name, reference, np.zeros(6)), truth)
    assert gap < (1e-4 if name == "ltv" else 0.02) * largest_gap(truth, 0)


@each_variant
@pytest.mark.parametrize("i", [0.0, np.arccos(0.2**0.5), np.pi])
def test_a_special_orbit_is_served(name, perturbed, i):
    drift({"environment.truth": name, "target.orbit.i": f"{i} rad"})
    reference = about(perturbed, e=0.0, i=i)
    truth = nonlinear_drift(reference, STATE, ENDS[-1:])
    assert (
        largest_gap(propagated(name, reference, STATE), truth) < 20 * largest_gap(truth, 0) ** 2 / A
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.validate] * (k > 2))
        for k, name in enumerate(LINEAR_MODELS)
    ],
)
def test_gradients_by_the_state_the_time_and_the_orbit_match_differences(name):
    """On a circular orbit, where elements are singular."""
    base = orbit(inertial(A, 0, 0.9, 1, 2, 3), j2=True, span=2000.0)
    units = np.array([1, 1, 1, 1e-3, 1e-3, 1e-3, 1, 1e3, 1e3, 1e3, 1, 1, 1])

    # By the time and the orbit, the gradient of `roe-j2` takes over a minute to compile.
    varied = 6 if name == "roe-j2" else 13

    def distance(point, rest):
        state, others = point[:6] * units[:6], jax.numpy.append(point[6:], rest) * units[6:]
        model = LINEAR_MODELS[name].about(base.replace(target_eci=base.target_eci + others[1:]))
        return model.propagate(STATE + state, 0.0, 1500 + others[0])[:3].sum()

    with_gradient = compiled(jax.value_and_grad(distance))

    def evaluate(point):
        return with_gradient(point, np.zeros(13 - varied))

    slopes = [(evaluate(step)[0] - evaluate(-step)[0]) / 0.2 for step in 0.1 * np.eye(varied)]
    np.testing.assert_allclose(evaluate(np.zeros(varied))[1], slopes, rtol=1e-6, atol=1e-6)
