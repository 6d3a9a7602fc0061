"""The parts of a scenario that a linearisation about the nominal run gets wrong."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine.campaign import Campaign
from mcdisp.engine.linearise import COMMAND, DELTA_V, IMPULSE, STATE, Linearised, Needs
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.module import parts_of
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.kernels.sensors.bias import Biased
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.owners import as_chasers
from mcdisp.scenario.document.paths import join, sections
from mcdisp.scenario.settings import Settings

_SMALL = 0.3  # a sigma beyond this share of a length changes its spread by several percent


def nonlinear_parts(
    campaign: Campaign, needs: Needs, flown: Linearised, covariance: np.ndarray
) -> list[Problem]:
    """Each with its path and the reason. `covariance` is that of the reported vector."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    # Where a vector's sigma is not small beside it, neither its length nor its direction is linear.
    position, impulse, command = (
        variance[:, k][:, :3].sum(-1) > _SMALL**2 * (flown.nominal[:, k][:, :3] ** 2).sum(-1)
        for k in (STATE, IMPULSE, COMMAND)
    )
    notes = [*_declared(campaign.settings), *_sensors(campaign, flown, position.any())]
    for path, dispersed in campaign.sampler.dispersed.items():
        if not any(flown.by_parameter[part].any() for part in dispersed.parts):
            message = "has no first-order effect on the nominal run, so it is left out"
            notes.append(Problem(f'dispersions."{path}"', message))
    tank = next(iter(parts_of(campaign.nominal.vehicle(0).world, Tank)), None)
    most = flown.nominal[-1, DELTA_V] + 3 * abs(variance[-1, DELTA_V]) ** 0.5
    if tank is not None and tank.stated and most >= float(tank.capacity) * (1 - 1e-9):
        message = "some runs empty the tank, and every run is taken to do as the nominal one does"
        notes.append(Problem("chaser.dry_mass", message))
    if impulse.any() and needs.each_step["actuator"]:
        message = "execution errors are those of the nominal burns, and some burns vary widely"
        notes.append(Problem("actuator", message))
    if impulse.any() or command[campaign.layout.marks.stops > 1].any():
        message = "thrust varies by much of its nominal size, so delta-v is not linear"
        notes.append(Problem("delta_v_std", message))
        message = "acts only on the nominal thrust; its product with the varying part is left out"
        notes += (
            Problem(f'dispersions."{path}"', message)
            for path in campaign.sampler.dispersed
            if as_chasers(path).startswith(("chaser.mass", "actuator.", "actuators."))
        )
    return notes


def _declared(settings: Settings) -> Iterator[Problem]:
    for view in settings.views().values():
        if view.sequenced:
            message = (
                "every run changes phase when the nominal one does, and aborts only if it does"
            )
            yield Problem(view.whole_path("phases"), message)
        for fault in (fault for fault in view.faults if 0 < fault.probability < 1):
            share = "every" if fault.probability > 0.5 else "no"
            path = view.whole_path(f"faults.{fault.name}")
            yield Problem(path, f"is taken to happen in {share} run")
    for path, section in sections(settings):
        if not section.differentiable:
            yield Problem(path, "works in jumps, which derivatives do not see")
        for key in section.switches:
            if (value := getattr(section, key)) is not None and np.any(value):
                yield Problem(join(path, key), "is a switch, held as it is in the nominal run")
        for key in section.saturating_keys:
            if key not in section.switches and getattr(section, key, None):
                yield Problem(join(path, key), "saturates only where the nominal run does")


def _sensors(campaign: Campaign, flown: Linearised, near: bool) -> Iterator[Problem]:
    models = getattr(campaign.nominal.vehicle(0).software.navigation, "models", ())
    start, prior = flown.snapshots.state_rtn[0], flown.snapshots.variance[0]
    for (name, sensor), model in zip(campaign.settings.sensors.items(), models, strict=False):
        if sensor.linear:
            continue
        with jax.enable_x64(True):
            curved = bool(_curvature_exceeds_noise(model, start, prior))
        if curved:
            message = "bends by more than its noise across the filter's prior"
            yield Problem(f"sensors.{name}", f"{message}, so early errors are understated")
        if near:
            message = "its geometry varies between runs, as the dispersion nears the range"
            yield Problem(f"sensors.{name}", message)


@jax.jit
def _curvature_exceeds_noise(model: MeasurementModel, state_rtn: Array, variance: Array) -> Array:
    """Compares the variance of the second-order term, tr(H P H P) / 2, for a diagonal P."""
    if isinstance(model.observable, Biased):
        model = model.replace(observable=model.observable.unbiased)
    model, _ = model.about(model.observable.predict(state_rtn))
    observable = model.observable
    state_rtn, variance = state_rtn[: observable.reads], variance[: observable.reads]
    hessians = jax.jacfwd(observable.jacobian)(state_rtn)
    second_order = 0.5 * jnp.einsum("cij,i,j->c", hessians**2, variance, variance)
    return (second_order > model.variance(observable.predict(state_rtn))).any()
