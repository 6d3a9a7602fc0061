"""The layout of a campaign's dataset. docs/dataset.md describes it for users."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any

import jax
import numpy as np
import xarray as xr

from mcdisp.engine.layout import Layout
from mcdisp.kernels.records import OWN_END
from mcdisp.kernels.status import Status
from mcdisp.results import attitude, ends, notices, operations, requirements, software, vehicles
from mcdisp.results.audits import Finding
from mcdisp.results.declarations import declared
from mcdisp.results.diagnostics import diagnostics
from mcdisp.results.partial import Partial
from mcdisp.results.storage import FORMAT_VERSION
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.paths import identifier, sections
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

AXES = ["r", "t", "n"]
STATES = [f"{part}_{axis}" for part in ("position", "velocity") for axis in AXES]
_IN_BODY = re.compile(r"attitude|\.(inertia|rate|centre_of_mass)$|\.(thrusters|mount|port)\.")
Variables = Iterator[tuple[str, xr.Variable]]
MeanAndCovariance = tuple[np.ndarray, np.ndarray]  # (time, 6) and (time, 6, 6)


def variable(dims: Any, values: Any, units: str, long_name: str, **more: Any) -> xr.Variable:
    """A variable with the attributes that every one carries."""
    return xr.Variable(dims, values, {"units": units or "1", "long_name": long_name, **more})


def state_variables(name: str, dims: tuple[str, ...], states: np.ndarray, words: str) -> Variables:
    """States (..., 6) as two variables. `{}` in `name` and `words` is "position" or "velocity"."""
    for part, units, values in (
        ("position", "m", states[..., :3]),
        ("velocity", "m/s", states[..., 3:]),
    ):
        yield name.format(part), variable((*dims, "axis"), values, units, words.format(part))


def covariance_variable(covariance: np.ndarray, words: str) -> xr.Variable:
    """A (time, 6, 6) covariance of position and velocity."""
    return variable(("time", "state", "other_state"), covariance, "m^2, m^2/s, m^2/s^2", words)


def spread_variables(state: MeanAndCovariance, nav_error: MeanAndCovariance) -> Variables:
    """The `_mean`, `_std` and covariance variables of the state and of its navigation error."""
    time = ("time",)
    for (mean, covariance), name, words, matrix in (
        (state, "{}", "relative {}", "dispersion_covariance"),
        (nav_error, "nav_{}_error", "{} estimate minus truth", "nav_error_covariance"),
    ):
        spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
        yield from state_variables(f"{name}_mean", time, mean, f"mean {words}")
        yield from state_variables(f"{name}_std", time, spread, f"standard deviation of {words}")
        yield matrix, covariance_variable(covariance, f"covariance of {words.format('state')}")


@functools.cache
def _own_version() -> str:
    return metadata.version("mcdisp")


def skeleton(scenario: Scenario, layout: Layout, kind: str) -> xr.Dataset:
    """The coordinates and attributes that every kind of result has, and `phase`."""
    settings, marks = scenario.settings, layout.marks
    phases = np.asarray(layout.timeline.ticks.phase)[np.maximum(marks.stops[marks.records] - 1, 0)]
    names = [*settings.phase_names(), "(coast)"]
    names = names[: len(layout.legs)]
    exits = [float(leg.end) for leg in layout.legs]
    device = jax.devices()[0]
    dataset = xr.Dataset(
        {
            "phase": variable("time", phases, "1", "index of the phase that led up to this time"),
            "phase_end": variable("phase_name", exits, "s", "time at which the phase ends"),
        },
        coords={
            "time": variable("time", layout.record_times, "s", "time from the start"),
            "axis": variable("axis", AXES, "1", "radial, along-track, orbit normal"),
            "state": variable("state", STATES, "1", "element of the relative state"),
            "other_state": variable("other_state", STATES, "1", "element of the relative state"),
            "phase_name": variable("phase_name", names, "1", "name of the phase"),
            **vehicles.coordinates(settings),
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "name": settings.name,
            "description": settings.description,
            "seed": settings.seed,
            "scenario": scenario.to_toml(),
            "mcdisp_version": _own_version(),
            "jax_version": jax.__version__,
            "device": device.device_kind,
            **(scenario.code.attributes if scenario.code else {}),
        },
    )
    notices.add(dataset, scenario.warnings)
    notices.add(dataset, (*scenario.doubts, *layout.warnings), withhold=True)
    return dataset


def campaign_dataset(
    scenario: Scenario, layout: Layout, whole: Partial, kind: str, findings: Sequence[Finding] = ()
) -> xr.Dataset:
    """The dataset of some flown runs. `findings` are the audit's, one for each requirement."""
    settings = scenario.settings
    # A rare result joins these runs to the records of its own skeleton.
    end = layout.duration if kind == "rare" else ends.last_end(whole, layout.record_times)
    whole = ends.runs_until(end, whole, layout.record_times)
    frame = ends.dataset_until(end, skeleton(scenario, layout, kind))
    # They are gathered first, since each addition to a dataset copies and aligns all the rest.
    variables = dict(frame.data_vars.variables)
    variables.update(_per_run(settings, layout, whole))
    variables.update(_over_time(settings, whole))
    variables.update(_histories(settings, whole))
    variables.update(_series(settings, whole))
    variables.update(list(vehicles.metrics(settings, variables)))
    variables.update(software.failure_variables(whole.software_failures))
    if settings.sequenced:
        metrics = {name.removeprefix("metric/"): values for name, values in whole.rows.items()}
        variables.update(phase_variables(settings, layout, metrics, frame["time"].values))
    coordinates: dict[Any, xr.Variable] = {
        **frame.coords.variables,
        "run": variable("run", whole.rows["run"], "1", "number of the run"),
        "kept_run": variable("kept_run", whole.kept["run"], "1", "number of the run"),
        **attitude.coordinates(variables.values()),
    }
    dataset = xr.Dataset(variables, coordinates, frame.attrs)
    notices.add(dataset, (*whole.warnings, *diagnostics(settings, whole)))
    return requirements.with_verdicts(dataset, settings, findings)


def phase_variables(
    settings: Settings,
    layout: Layout,
    metrics: Mapping[Any, np.ndarray],
    times: np.ndarray | None = None,
) -> Variables:
    """Where each run has its own phase: the counts, and what most runs do.

    `times` (s) are those of the records, if they are not the layout's.
    """
    exits = operations.end_times(settings, metrics)
    last = metrics.get(OWN_END, np.full(exits.shape[1], layout.duration))  # a release's shards
    counts = operations.runs_in_phases(exits, layout.record_times if times is None else times, last)
    yield "runs_in_phase", variable(("time", "phase_name"), counts, "1", "runs in each phase")
    words = "index of the phase that led most runs up to this time"
    commonest = np.where(counts.any(axis=1), counts.argmax(axis=1), len(exits))
    yield "phase", variable("time", commonest.astype(np.int32), "1", words)
    usual = np.append(operations.medians(exits, np.nan), operations.medians(last[None], np.nan))
    yield "phase_end", variable("phase_name", usual, "s", "median time at which the phase ends")


def _series(settings: Settings, whole: Partial) -> Variables:
    yield from attitude.samples("final_{}", ("run",), whole.rows)
    yield from attitude.samples("{}", ("kept_run", "time"), whole.kept)
    yield from attitude.samples("{}_nominal", ("time",), whole.nominal)
    series = {name: each for name, each in whole.moments.items() if name.startswith("series/")}
    moments = {name: (each.average(), each.covariance()) for name, each in series.items()}
    yield from attitude.statistics(moments)
    yield from vehicles.samples(settings, "final_{}", ("run", "vehicle"), whole.rows)
    yield from vehicles.samples(settings, "{}", ("kept_run", "vehicle", "time"), whole.kept)
    yield from vehicles.samples(settings, "{}_nominal", ("vehicle", "time"), whole.nominal)
    yield from vehicles.statistics(settings, moments)


def _burns(layout: Layout, rows: Mapping[str, np.ndarray]) -> Variables:
    times, flown = np.concatenate([leg.burn_times for leg in layout.legs]), rows.get("burns")
    if "metric/burn/0/start" in rows:
        starts, *axes = (
            np.stack([rows[f"metric/burn/{k}/{key}"] for k in range(len(times))], axis=1)
            for key in ("start", *AXES)
        )
        yield "burn_start", variable(("run", "burn"), starts, "s", "time at which the run lit it")
        times, flown = operations.medians(starts.T, times), np.stack(axes, axis=2)
    if flown is not None:
        yield "burn_time", variable("burn", times, "s", "time of the burn")
        yield "burn_impulse", variable(("run", "burn", "axis"), flown, "m/s", "burn flown")


def _per_run(settings: Settings, layout: Layout, whole: Partial) -> Variables:
    rows = whole.rows
    flags = {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    yield "status", variable("run", rows["status"], "1", "how the run ended", **flags)
    yield "failure_time", variable("run", rows["failure_time"], "s", "first record after failing")
    for name, metric in settings.all_metrics().items():
        if f"metric/{name}" in rows:  # a release's shards lack the newer ones
            yield name, variable("run", rows[f"metric/{name}"], *metric, **declared(metric))
    yield from state_variables("final_{}", ("run",), rows["final_state"], "final relative {}")
    yield from state_variables(
        "final_nav_{}_error", ("run",), rows["final_nav_error"], "final {} estimate minus truth"
    )
    if "metric/passive/start/0" in rows:
        lost = np.stack([rows[f"metric/passive/start/{k}"] for k in range(6)], axis=1)
        words = "relative {} at the loss that drifts nearest"
        yield from state_variables("passive_loss_{}", ("run",), lost, words)
    yield from _burns(layout, rows)
    for path in settings.dispersions:
        values, name = rows[f"draw/{path}"], f"draw_{identifier(path, settings.dispersions)}"
        units = (quantity := Dispersed.find(settings, path).quantity).units
        dims = ("run", _element_dimension(settings, path, name, units))[: values.ndim]
        if quantity.shape:  # nothing says that its elements are in RTN
            axes = (
                ["element"] if values.ndim == 2 else map("axis_{}".format, range(values.ndim - 1))
            )
            dims = ("run", *(f"{name}_{axis}" for axis in axes))
        yield name, variable(dims, values, ", ".join(dict.fromkeys(units)), f"{path} as drawn")


def _element_dimension(settings: Settings, path: str, name: str, units: tuple[str, ...]) -> str:
    """The RTN labels go only on vectors that are in RTN."""
    owner, _, key = path.rpartition(".")
    table = dict(sections(settings, towards=path)).get(owner)
    is_rotated = getattr(table, "frame", None) not in (None, "rtn") and key in (
        "position",
        "velocity",
        "state",
        "to",
    )
    if len(units) == 3 and settings.rotates and _IN_BODY.search(path):
        return "body_axis"
    if not is_rotated and not owner.endswith("orbit"):
        if len(units) == 3:
            return "axis"
        if units == ("m",) * 3 + ("m/s",) * 3:
            return "state"
    return f"{name}_element"


def _over_time(settings: Settings, whole: Partial) -> Variables:
    moments, time = whole.moments, ("time",)
    yield "runs_in_mean", variable(time, moments["state"].samples, "1", "runs in the statistics")
    if whole.nominal:
        words = "relative {} without dispersion or noise"
        yield from state_variables("{}_nominal", time, whole.nominal["state"], words)
    yield from spread_variables(
        *((moments[key].average(), moments[key].covariance()) for key in ("state", "nav_error"))
    )
    sigma = np.sqrt(np.maximum(moments["filter_variance"].average(), 0))
    if settings.navigation is None and settings.has_own_estimate:
        sigma = np.full_like(sigma, np.nan)
    yield from state_variables("filter_{}_sigma", time, sigma, "RMS of the filter's own {} sigma")
    yield (
        "delta_v_mean",
        variable(time, moments["delta_v"].average()[:, 0], "m/s", "mean delta-v so far"),
    )
    if settings.navigation is not None:
        nees = moments["nees"].average()[:, 0]
        yield "nees_mean", variable(time, nees, "1", "mean normalised estimation error squared")
        if "nis" in moments:
            nis, freedom = moments["nis"].average().T
            yield "nis_mean", variable(time, nis, "1", "mean normalised innovation squared")
            yield "nis_freedom", variable(time, freedom, "1", "mean degrees of freedom of the NIS")
            yield "nis_samples", variable(time, moments["nis"].samples, "1", "runs in the mean NIS")


def _histories(settings: Settings, whole: Partial) -> Variables:
    kept, dims = whole.kept, ("kept_run", "time")
    yield from state_variables("{}", dims, kept["state"], "relative {}")
    yield from state_variables("{}_estimate", dims, kept["estimate"], "estimated relative {}")
    words = "acceleration commanded in the step before"
    yield "command", variable((*dims, "axis"), kept["command"], "m/s^2", words)
    yield "cumulative_delta_v", variable(dims, kept["delta_v"][..., 0], "m/s", "delta-v so far")
    series = {"value": ("measurement", "measured")}
    if settings.navigation is not None:
        series |= {
            "prefit": ("prefit_residual", "pre-fit residual of"),
            "postfit": ("postfit_residual", "post-fit residual of"),
        }
    for k, (sensor, spec) in enumerate(settings.sensors.items()):
        for c, channel in enumerate(spec.channels()):
            for key, (prefix, words) in series.items():
                name = f"{prefix}_{identifier(sensor, settings.sensors)}_{channel.name}"
                long_name = f"{words} {channel.name}, sensor {sensor}"
                yield name, variable(dims, kept[f"{key}/{k}"][..., c], channel.units, long_name)
