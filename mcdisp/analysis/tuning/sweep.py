"""A campaign at every point of a grid of values, on common random numbers."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.measures import Goal
from mcdisp.analysis.tuning.sample import Resources
from mcdisp.analysis.tuning.truth import goal_dependence, priors_in
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import check_backend
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.errors import InputError, ResultWarning, ScenarioError
from mcdisp.execution.cluster import Workers, cluster_for
from mcdisp.execution.job import Job
from mcdisp.execution.journal import Journal, key_of
from mcdisp.execution.run import check_executor, configure, run
from mcdisp.execution.threads import available_cores, map_in_order
from mcdisp.files import PathLike
from mcdisp.kernels.module import one_revision
from mcdisp.results import notices
from mcdisp.results.dataset import variable
from mcdisp.results.software import with_failures_alike
from mcdisp.results.storage import reserved, save
from mcdisp.scenario.document.editing import split_index
from mcdisp.scenario.document.indexing import entries_named
from mcdisp.scenario.document.paths import identifier, parameters, to_table, traced_values
from mcdisp.scenario.scenario import Scenario

MOST_POINTS = 10_000


@one_revision()
def sweep(
    scenario: Scenario | PathLike,
    grid: Mapping[str, Iterable[Any]],
    runs: int | None = None,
    seed: int | None = None,
    *,
    keep: int | Literal["all"] = 0,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    backend: Choice = "auto",
    software: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Fly a campaign for every combination of values, and return one dataset.

    It is the dataset of `run` with one more dimension for each path, named with `_` for `.`.
    Where the points' record times differ, each has NaN at those of the others.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        grid: the values of each path, written as in the file.
        runs, seed: in place of the scenario's.
        keep: how many runs of each point keep their whole history.
        output: a netCDF file to write, which is replaced only with `force`. Finished points are
            saved beside it meanwhile, and the same call resumes from them.
        threads, workers, scheduler, client, backend, software: as for `run`.
        progress: called with the points done and the total.
    """
    check_backend(backend)
    check_executor(threads, workers, scheduler, client)
    with contextlib.ExitStack() as stack:
        connected = stack.enter_context(cluster_for(workers, scheduler, threads, client))
        scenario, axes = configure(scenario, runs, seed, software), _axes(grid)
        path = None if output is None else stack.enter_context(reserved(output, force))
        points = [_point(scenario, axes, values) for values in itertools.product(*axes.values())]
        coordinates, job = _coordinates(axes, points), Job(points[0], 0, options=(keep, backend))
        points[0].check_code()
        journal, results = Journal(path, job.fingerprint if path else ""), list[xr.Dataset]()
        keys = [key_of(_identity(point)) if path else "" for point in points]
        fly = functools.partial(_fly_points, job, Resources(threads, backend, connected()), keep)
        with warnings.catch_warnings(
            action="ignore", category=ResultWarning
        ):  # each is raised once
            for result in journal.map(keys, points, fly):
                results.append(result)
                if progress is not None:
                    progress(len(results), len(points))
        dataset = _dataset(scenario, axes, points[0], coordinates, results)
        if path is not None:
            save(dataset, path, force=force)
        journal.remove()
    notices.announce(notices.of(dataset))
    return dataset


def _identity(point: Scenario) -> str:
    """A point may fly kinds of the user's that the scenario does not."""
    return Job(point, 0).fingerprint if point.settings.has_own_tables() else point.to_toml()


def _fly_points(
    job: Job, resources: Resources, keep: int | Literal["all"], points: list[Scenario]
) -> Iterator[xr.Dataset]:
    """Each thread takes whole points if there are enough; else all share each point's runs."""
    threads, client = resources.threads, resources.client
    fly = functools.partial(_fly, keep, resources.backend)
    if client is not None:
        cluster = Workers(client, _nothing, job.scenario, lay_out(job.scenario), job.fingerprint)
        if len(points) >= 2 * cluster.threads:
            yield from cluster.map(functools.partial(_fly_on_worker, fly), points)
        else:
            yield from (fly(point, client=client) for point in points)
        return
    yield fly(points[0], threads=threads)  # which compiles
    if len(points) > 2 * (threads or available_cores()):
        yield from map_in_order(functools.partial(fly, threads=1), points[1:], threads)
    else:
        yield from (fly(point, threads=threads) for point in points[1:])


def _fly(keep: int | Literal["all"], backend: Choice, point: Scenario, **where: Any) -> xr.Dataset:
    return _with_objective(run(point, keep=keep, backend=backend, **where), point)


def _nothing(scenario: Scenario, layout: Layout) -> None:
    """A worker keeps nothing between points but compiled programs."""


def _fly_on_worker(fly: Callable[..., xr.Dataset], _: None, point: Scenario) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the result holds them
        return fly(point, threads=1)


def _dataset(
    scenario: Scenario,
    axes: Mapping[str, list[Any]],
    first: Scenario,
    coordinates: Mapping[str, xr.Variable],
    results: list[xr.Dataset],
) -> xr.Dataset:
    attributes = {"kind": "sweep", "swept": " ".join(coordinates), "scenario": scenario.to_toml()}
    dataset = _combine(results, coordinates)
    dataset = dataset.assign_attrs(attributes, seed=scenario.settings.seed, warnings="")
    dataset.attrs.pop("doubts", None)  # the first point's
    notices.add(dataset, _of_paths(axes, first))
    notices.add(dataset, _of_points(axes, [notices.of(each) for each in results]))
    notices.add(
        dataset, _of_points(axes, [notices.doubts(each) for each in results]), withhold=True
    )
    return dataset


def _of_paths(paths: Collection[str], first: Scenario) -> Iterator[str]:
    """Warnings of the paths by which the points are not judged alike."""
    for path in priors_in(first, paths):
        yield (
            f"{path} sets the true first error as well as the filter's prior, so the points differ "
            "in their truth; state navigation.initial_error to sweep the prior alone"
        )
    if (tuning := first.settings.tune) is None:
        return
    for path in paths:
        whole = split_index(_named(first, path))[0]
        if whole not in traced_values(first.settings):
            continue
        if moved := goal_dependence(first, whole).moved_among(tuning.named_metrics()):
            yield (
                f"{path} moves the goal that {moved[0]} is measured from, so a lower objective "
                "is no better design"
            )


def _of_points(axes: Mapping[str, list[Any]], warned: list[list[str]]) -> Iterator[str]:
    """Every point's warnings, each once, with where it arose unless that is everywhere."""
    places: dict[str, list[tuple[Any, ...]]] = {}
    for values, lines in zip(itertools.product(*axes.values()), warned, strict=True):
        for line in lines:
            places.setdefault(line, []).append(values)
    for line, (values, *others) in places.items():
        more = f" and {len(others):,} more of the points" * bool(others)
        everywhere = len(others) + 1 == len(warned)
        yield line if everywhere else f"at {_label(axes, values)}{more}, {line}"


def _label(paths: Iterable[str], values: tuple[Any, ...]) -> str:
    return ", ".join(f"{path}={value}" for path, value in zip(paths, values, strict=True))


def _axes(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    axes = {}
    for path, values in grid.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[path] = [v.tolist() if hasattr(v, "tolist") else v for v in values] if listed else []
        if not axes[path]:
            raise InputError(f"{path}: give a list of at least one value to sweep")
        if path == "runs":
            raise InputError("runs cannot be swept: fly the most, and select some from the result")
    if not axes:
        raise InputError("name at least one path to sweep")
    if (size := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"this grid has {size:,} points, and the limit is {MOST_POINTS:,}")
    return axes


def _point(scenario: Scenario, paths: Iterable[str], values: tuple[Any, ...]) -> Scenario:
    """The scenario at one point, planned now so that no late error wastes the others."""
    try:
        lay_out(point := scenario.set(dict(zip(paths, values, strict=True))))
    except ScenarioError as error:
        raise ScenarioError(f"{error} (at {_label(paths, values)})") from error
    return point


def _coordinates(axes: Mapping[str, list[Any]], points: list[Scenario]) -> dict[str, xr.Variable]:
    """Quantities as numbers in SI; vectors and names as text."""
    coordinates, stride = {}, len(points)
    stems = {path: path.removesuffix("]").replace("][", "[") for path in axes}
    for path, values in axes.items():
        stride //= len(values)
        read = [_read(points[k * stride], path, value) for k, value in enumerate(values)]
        labels, units = [label for label, _ in read], read[0][1]
        if not all(type(label) in (int, float) for label in labels):
            labels = [str(label) for label in labels]
        if len(set(labels)) < len(labels):
            raise InputError(f"{path}: a value is given twice")
        name = identifier(stems[path], stems.values())
        coordinates[name] = variable(name, labels, units, path)
    return coordinates


def _named(point: Scenario, path: str) -> str:
    with contextlib.suppress(ValueError):  # the point may have removed the entry
        return entries_named(path, to_table(point.settings))
    return path


def _read(point: Scenario, path: str, written: Any) -> tuple[Any, str]:
    whole, index = split_index(_named(point, path))
    quantity, value = parameters(point.settings).get(whole, (None, None))
    if quantity is None or value is None:
        return written, ""
    if quantity.shape:
        value = np.asarray(value)[index].tolist()
        return written if np.ndim(value) else value, quantity.units[0]  # a file goes by its name
    if index:
        return value[index[0]], quantity.units[index[0]]
    return list(value) if np.ndim(value) else value, ", ".join(dict.fromkeys(quantity.units))


def _with_objective(result: xr.Dataset, point: Scenario) -> xr.Dataset:
    if point.settings.tune is None:
        return result
    goal = Goal.of(point.settings)
    ok = goal.usable(result)
    cost = goal.cost({name: result[name].values[ok] for name in goal.metrics})
    return result.assign(
        objective=variable((), cost.value, "1", "what the [tune] table minimises"),
        objective_error=variable((), cost.error, "1", "its standard error"),
    )


def _combine(results: list[xr.Dataset], coordinates: Mapping[str, xr.Variable]) -> xr.Dataset:
    results = with_failures_alike(results)
    if any(not np.array_equal(each["time"], results[0]["time"]) for each in results):
        # Grids of different steps meet at times that differ by rounding.
        results = [each.assign_coords(time=each["time"].round(6)) for each in results]
    uneven = {
        d for each in results for d, size in each.sizes.items() if size != results[0].sizes.get(d)
    }
    results = [
        each.assign_coords(
            {d: np.arange(n) for d, n in each.sizes.items() if d in uneven - {*each.coords}}
        )
        for each in results
    ]
    for name, coordinate in reversed(list(coordinates.items())):
        rows = (results[k : k + len(coordinate)] for k in range(0, len(results), len(coordinate)))
        results = [
            xr.concat(row, name, data_vars="all", coords="minimal", compat="override", join="outer")
            for row in rows
        ]
    return results[0].assign_coords(coordinates)
