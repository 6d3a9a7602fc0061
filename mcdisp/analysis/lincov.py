"""Closed-loop linear covariance: a campaign's sigmas from the derivatives of one run."""

import functools
from collections.abc import Callable

import jax
import numpy as np
import xarray as xr

from mcdisp.analysis.lincov_check import Check
from mcdisp.analysis.linearity import nonlinear_parts
from mcdisp.compile import xla
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.components import rounded_constants
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.linearise import (
    DELTA_V,
    IMPULSE,
    NAV_ERROR,
    STATE,
    Linearised,
    Needs,
    linearise,
)
from mcdisp.files import PathLike, check_writable
from mcdisp.kernels.records import OWN_END
from mcdisp.kernels.status import Status
from mcdisp.results import attitude, ends, notices, vehicles
from mcdisp.results.dataset import (
    Variables,
    phase_variables,
    skeleton,
    spread_variables,
    state_variables,
    variable,
)
from mcdisp.results.storage import save
from mcdisp.scenario.context import Problem
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario, software_paths

_MOST_NUMBERS = 3000  # of state and noise together; a step costs their cube


@functools.cache
def _program() -> Callable[..., Linearised]:
    return xla.jit(linearise)


def lincov(
    scenario: Scenario | PathLike, *, output: PathLike | None = None, force: bool = False
) -> xr.Dataset:
    """Propagate the covariance of the closed loop about the nominal run.

    The dataset has a campaign's `_nominal`, `_mean` and `_std` variables. Its attribute
    `nonlinear` names, one to a line, the parts of the scenario that a linearisation misses.
    A few hundred runs of the nonlinear loop check the moments. `linearity_error` is what they
    find, the `flown_` variables are their own moments, and an error that matters is warned of.
    `output` is a netCDF file to write, which is replaced only with `force`.
    """
    scenario = load(scenario)
    for path in software_paths(scenario.settings):
        message = "lincov needs derivatives, and your own code has none; use run or sensitivity"
        raise scenario.error(Problem(path, message))
    if output is not None:
        check_writable(output, force)
    campaign = Campaign(scenario)
    with jax.enable_x64(True):
        needs = Needs.of(campaign.nominal)
    flown = _fly(campaign, needs)
    mean, covariance = _moments(campaign, flown)
    notes = nonlinear_parts(campaign, needs, flown, covariance)
    if not np.isfinite(covariance).all():
        causes = "".join(f"\n  {note}" for note in notes)
        message = f"the nominal run has no finite derivative; use `mcdisp run`{causes}"
        raise scenario.error(Problem("", message))
    dataset = skeleton(scenario, campaign.layout, "lincov")
    notices.add(dataset, rounded_constants(scenario.settings, campaign.layout))
    dataset = dataset.assign(dict(_variables(campaign, flown, mean, covariance)))
    dataset = dataset.assign(dict(_series(campaign, flown, mean, covariance)))
    dataset = dataset.assign_coords(attitude.coordinates(dataset.variables.values()))
    nominal = campaign.fly(np.array([NOMINAL])).metrics
    end = float(nominal.get(OWN_END, [0.0])[0]) or campaign.layout.duration
    check = Check.of(campaign, flown, mean, covariance, end)
    dataset = dataset.assign(dict(check.variables(campaign.layout.marks.records)))
    dataset = ends.dataset_until(end, dataset)  # a run that has ended stays as it is
    if scenario.settings.sequenced:
        times = dataset["time"].values
        phases = dict(phase_variables(scenario.settings, campaign.layout, nominal, times))
        dataset = dataset.assign(phase=phases["phase"], phase_end=phases["phase_end"])
    dataset.attrs |= {"checked_runs": check.runs, "check_passed": int(not check.notes)}
    notices.add(dataset, (f"not linear: {note}" for note in check.notes))
    dataset.attrs["nonlinear"] = "\n".join(" ".join(str(note).splitlines()) for note in notes)
    if output is not None:
        save(dataset, output, force=force)
    notices.announce(notices.of(dataset))
    return dataset


def _fly(campaign: Campaign, needs: Needs) -> Linearised:
    scenario = campaign.scenario
    numbers = needs.states + sum(map(np.size, jax.tree.leaves((needs.before, needs.each_step))))
    if numbers > _MOST_NUMBERS:
        message = (
            f"a step has {numbers:,} states and noise samples, and lincov takes "
            f"{_MOST_NUMBERS:,}; use `mcdisp run`"
        )
        raise scenario.error(Problem("", message))
    if (drawn := sum(each.size for each in campaign.sampler.nominals.values())) > _MOST_NUMBERS:
        message = f"they have {drawn:,} elements, and lincov takes {_MOST_NUMBERS:,}"
        raise scenario.error(Problem("dispersions", f"{message}; use `mcdisp run`"))
    values = dict[str, np.ndarray]()
    for dispersed in campaign.sampler.dispersed.values():
        values |= dispersed.split(dispersed.nominal)
    with jax.enable_x64(True):
        inputs = (values, needs.before, needs.each_step, campaign.blocks)
        flown = _program()(campaign.blueprint, *inputs)
    rows = campaign.blocks.rows(campaign.layout.marks.stops)
    flown = jax.tree.map(lambda array: np.asarray(array)[rows], flown)
    if (failures := flown.snapshots.status[flown.snapshots.status != Status.OK]).size:
        word = Status(failures[0]).name.lower()
        message = f"the nominal run fails ({word}), so there is nothing to linearise about"
        raise scenario.error(Problem("", message))
    return flown


def _moments(campaign: Campaign, flown: Linearised) -> tuple[np.ndarray, np.ndarray]:
    """The mean (stops, n) and the covariance (stops, n, n) of the reported vector.

    They are x + J m and P + J S S' J': x is the nominal run, P the covariance due to noise, J the
    Jacobian by the dispersed parameters, m their mean offset and S S' their covariance.
    """
    mean, covariance = np.asarray(flown.nominal), np.asarray(flown.noise_covariance)
    parts = [part for each in campaign.sampler.dispersed.values() for part in each.parts]
    if not parts:
        return mean, covariance
    jacobian = np.concatenate([flown.by_parameter[p].reshape(*mean.shape, -1) for p in parts], -1)
    shift, root = campaign.sampler.moments()
    spread = jacobian @ root
    return mean + jacobian @ shift, covariance + spread @ spread.swapaxes(1, 2)


def _series(
    campaign: Campaign, flown: Linearised, mean: np.ndarray, covariance: np.ndarray
) -> Variables:
    records, start, nominal, moments = campaign.layout.marks.records, DELTA_V + 1, {}, {}
    for name, values in sorted((flown.snapshots.series or {}).items()):
        part, start = slice(start, start + values.shape[1]), start + values.shape[1]
        nominal[f"series/{name}"] = np.asarray(values[records])
        moments[f"series/{name}"] = (mean[records, part], covariance[records, part, part])
    # These are squares, of which first order says nothing.
    moments = {name: each for name, each in moments.items() if not name.endswith("nees")}
    yield from attitude.samples("{}_nominal", ("time",), nominal)
    yield from attitude.statistics(moments)
    yield from vehicles.samples(campaign.settings, "{}_nominal", ("vehicle", "time"), nominal)
    yield from vehicles.statistics(campaign.settings, moments)


def _variables(
    campaign: Campaign, flown: Linearised, mean: np.ndarray, covariance: np.ndarray
) -> Variables:
    marks, time = campaign.layout.marks, ("time",)
    sigma = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    nominal, records = np.asarray(flown.nominal), marks.records
    words = "relative {} without dispersion or noise"
    yield from state_variables("{}_nominal", time, nominal[records, STATE], words)
    yield from spread_variables(
        *((mean[records, k], covariance[records, k, k]) for k in (STATE, NAV_ERROR))
    )
    own = np.sqrt(np.maximum(flown.snapshots.variance[records], 0))
    yield from state_variables("filter_{}_sigma", time, own, "the filter's own {} sigma")
    for suffix, values, words in (
        ("nominal", nominal, "{} without dispersion or noise"),
        ("std", sigma, "standard deviation of {}"),
    ):
        spent = variable(time, values[records, DELTA_V], "m/s", words.format("delta-v so far"))
        yield f"delta_v_{suffix}", spent
        if len(marks.burns):
            burns = values[marks.burns, IMPULSE]
            name = f"burn_impulse_{suffix}"
            yield name, variable(("burn", "axis"), burns, "m/s", words.format("the burn"))
    if len(marks.burns):
        times = np.concatenate([leg.burn_times for leg in campaign.layout.legs])
        yield "burn_time", variable("burn", times, "s", "time of the burn")
