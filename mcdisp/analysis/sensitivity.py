"""The share of a metric's variance that is due to each dispersion and each noise source.

These are Sobol' indices, by the estimator of Azzini, Mara and Rosati (2021): runs are taken in
pairs, and each pair is flown again with one source exchanged between its two runs. Every source
has its own stream, so that needs no new compilation.
"""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Campaign, Flown
from mcdisp.engine.components import rounded_constants
from mcdisp.engine.draws import random_uniforms
from mcdisp.engine.linearise import Needs
from mcdisp.errors import InputError, suggestion
from mcdisp.execution.gather import Progress, cut
from mcdisp.execution.run import configure
from mcdisp.execution.threads import map_in_order
from mcdisp.files import PathLike, check_writable
from mcdisp.kernels.module import one_revision
from mcdisp.kernels.status import Status
from mcdisp.results import notices
from mcdisp.results.dataset import STATES, skeleton, variable
from mcdisp.results.software import with_code_of
from mcdisp.results.storage import Result, open_result, save
from mcdisp.scenario.context import Problem
from mcdisp.scenario.kinds.dispersions.tabulated import Tabulated
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario

_DEFAULT_RUNS = 2000  # standard errors are then about 0.02
_FEWEST_RUNS = 4
_CHANCE_SIGMAS = 4.0  # a correlation within this many standard errors of zero may be chance
_FINALS = [f"final_{state}" for state in STATES]
_SHARES = {
    "first": "share of the variance due to the source alone",
    "first_error": "standard error of the first-order share",
    "total": "share of the variance due to the source, interactions included",
    "total_error": "standard error of the total share",
}


def is_result(subject: Scenario | Result) -> bool:
    """Whether an argument that may be either is a result, not a scenario."""
    if isinstance(subject, Scenario | xr.Dataset):
        return isinstance(subject, xr.Dataset)
    return Path(subject).suffix.lower() == ".nc"


@one_revision()
def sensitivity(
    subject: Scenario | Result,
    runs: int | None = None,
    seed: int | None = None,
    *,
    metrics: Iterable[str] | None = None,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    backend: Choice = "auto",
    software: Any = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate variance shares. It flies `runs` once, and once more for each source.

    Args:
        subject: a scenario; or a campaign's result, which is returned with the shares added.
        runs: default, the scenario's, up to 2,000.
        seed: in place of the scenario's.
        metrics: per-run scalars, or components such as `final_position_r`; default, all but those
            of the pairs of vehicles that the scenario does not name.
        output, force, threads, backend, software, progress: as for `run`.
    """
    result = None
    if is_result(subject):
        result = open_result(subject, "run")  # type: ignore[arg-type]
        subject, software = with_code_of(result, software), None
    stated = load(subject)  # type: ignore[arg-type]
    scenario = configure(stated, runs, seed, software).set({"sampling": "random"})
    count = min(scenario.settings.runs, runs or _DEFAULT_RUNS) // 2 * 2
    if count < _FEWEST_RUNS:
        raise InputError(
            f"sensitivity needs at least {_FEWEST_RUNS} runs, and hundreds to be useful"
        )
    names = _chosen(scenario, metrics)
    if output is not None:
        check_writable(output, force)
    campaign = Campaign(scenario, backend=backend)
    with jax.enable_x64(True):
        noises = Needs.of(campaign.nominal).sources()
    sources = {path: f"dispersions.{path}" for path in scenario.settings.dispersions}
    sources |= {f"noise:{name}": name for name in noises}
    if not sources:
        raise scenario.error(Problem("", "nothing varies: there is no dispersion and no noise"))

    tables = _tables(scenario, max(stated.settings.runs, count))
    rows = dict.fromkeys((sources[path] for path in tables), _shuffled(tables, scenario))
    flights = _fly(campaign, names, count, [None, *sources.values()], rows, threads, progress)
    shares = _dataset(names, list(sources), flights)
    if result is None:
        result = skeleton(scenario, campaign.layout, "sensitivity")
        result.attrs |= campaign.backend.attributes
    dataset = result.drop_dims(["metric", "source"], errors="ignore").assign(shares)
    notices.add(
        dataset, [*_correlated(tables), *rounded_constants(scenario.settings, campaign.layout)]
    )
    notices.add(dataset, campaign.software_warnings)
    if output is not None:
        save(dataset, output, force=force)
    notices.announce(notices.of(dataset))
    return dataset


def _chosen(scenario: Scenario, metrics: Iterable[str] | None) -> list[str]:
    known = [*scenario.settings.all_metrics(), *_FINALS]
    of_pairs = {k for k, each in scenario.settings.all_metrics().items() if "/" in each.vehicle}
    of_pairs -= scenario.settings.named_metrics()
    usual = [name for name in known if name not in of_pairs]
    names = list(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics or usual))
    for name in names:
        if name not in known:
            hint = suggestion(name, known, 40)
            raise InputError(f"{scenario.source} has no metric {name!r}{hint}")
    return names


def _tables(scenario: Scenario, runs: int) -> dict[str, np.ndarray]:
    """The rows (runs, elements) of each tabulated dispersion, by path."""
    specs = scenario.settings.dispersions.items()
    return {path: spec.rows[:runs] for path, spec in specs if isinstance(spec, Tabulated)}


def _shuffled(tables: dict[str, np.ndarray], scenario: Scenario) -> np.ndarray:
    """The row that each run takes. The runs of a pair must be independent, and neighbouring rows
    seldom are. They are sorted first, so that their order in the file changes nothing."""
    if not tables:
        return np.empty(0, int)
    order = np.lexsort(np.hstack(list(tables.values())).T)
    keys = random_uniforms(scenario.settings.seed, {"rows": 1}, np.arange(len(order)))
    return order[np.argsort(keys[:, 0])]


def _correlated(tables: dict[str, np.ndarray]) -> Iterator[str]:
    """Warnings of tabulated sources that are plainly not independent, as the shares assume."""
    for (path, rows), (other, others) in itertools.combinations(tables.items(), 2):
        with np.errstate(all="ignore"):  # a constant column has no correlation
            matrix = np.corrcoef(rows, others, rowvar=False)[: rows.shape[1], rows.shape[1] :]
        strongest = np.nan_to_num(abs(matrix)).max()
        if strongest > np.clip(_CHANCE_SIGMAS / np.sqrt(len(rows)), 0.2, 0.99):
            yield (
                f"the tables of {path} and {other} are correlated ({strongest:.2f}), and shares of "
                "the variance assume independent sources"
            )


def _fly(
    campaign: Campaign,
    names: list[str],
    count: int,
    streams: list[str | None],
    rows: dict[str, np.ndarray],
    threads: int | None,
    progress: Progress | None,
) -> np.ndarray:
    """The metrics (streams, names, runs), with each stream in turn taken from a run's partner.

    `rows` has, for the stream of each table, the row that each run takes.
    """

    def fly(job: tuple[str | None, np.ndarray]) -> np.ndarray:
        stream, runs = job
        source_runs = {} if stream is None else {stream: runs ^ 1}
        source_runs |= {name: taken[source_runs.get(name, runs)] for name, taken in rows.items()}
        draws = campaign.sampler.draw(runs, source_runs)
        return _values(campaign.fly_draws(runs, draws, histories=0, statistics=False), names)

    jobs = itertools.product(streams, cut(np.arange(count), campaign.tile))
    tiles, done = [], 0
    for tile in map_in_order(fly, jobs, threads):
        tiles.append(tile)
        done += tile.shape[1]
        if progress is not None:
            progress(done, count * len(streams))
    return np.concatenate(tiles, axis=1).reshape(len(names), len(streams), count).swapaxes(0, 1)


def _values(flown: Flown, names: list[str]) -> np.ndarray:
    values = flown.metrics | dict(zip(_FINALS, flown.finals["final_state"], strict=True))
    return np.where(flown.status == Status.OK, [values[name] for name in names], np.nan)


def _dataset(names: list[str], sources: list[str], flights: np.ndarray) -> xr.Dataset:
    """A pair counts for a metric only if all its flights give a value."""
    kept, shares, sigmas, samples = [], [], [], []
    for name, values in zip(names, flights.swapaxes(0, 1), strict=True):
        pairs = values.reshape(len(values), -1, 2)
        pairs = pairs[:, np.isfinite(pairs).all(axis=(0, 2))]
        if pairs.shape[1] > 1 and (pairs[0, :, 0] != pairs[0, :, 1]).any():
            kept.append(name)
            shares.append(variance_shares(pairs[0], pairs[1:]))
            sigmas.append(pairs[0].std(ddof=1))
            samples.append(pairs[0].size)
    table = np.reshape(shares, (len(kept), len(_SHARES), len(sources)))
    variables = {
        f"sensitivity_{key}": variable(("metric", "source"), table[:, k], "1", words)
        for k, (key, words) in enumerate(_SHARES.items())
    }
    words = f"runs, of {flights.shape[-1]}, in whose pair every flight gave a value"
    variables["sensitivity_samples"] = variable("metric", np.array(samples, int), "1", words)
    variables["sensitivity_std"] = variable("metric", sigmas, "as the metric", "standard deviation")
    coords = {
        "metric": variable("metric", np.array(kept, str), "1", "per-run quantity"),
        "source": variable("source", sources, "1", "dispersion or noise stream"),
    }
    return xr.Dataset(variables, coords)


def variance_shares(plain: np.ndarray, exchanged: np.ndarray) -> np.ndarray:
    """Sobol' first-order indices, their standard errors, total indices and theirs: (4, sources).

    `plain` (pairs, 2) holds a metric's values (a, b) in pairs of independent runs, and `exchanged`
    (sources, pairs, 2) the values (a', b') with one source exchanged within each pair. With D = sum
    (a - b)^2 + (a' - b')^2, the first-order index is -2 sum (a' - a)(b' - b) / D, and the total
    index is sum ((a' - a)^2 + (b' - b)^2) / D.
    """
    change = exchanged - plain
    spread = np.diff(plain)[..., 0] ** 2 + np.diff(exchanged)[..., 0] ** 2
    rows = []
    for terms in (-2 * change.prod(axis=-1), (change**2).sum(axis=-1)):
        share = terms.sum(axis=-1) / spread.sum(axis=-1)
        residuals = terms - share[:, None] * spread  # the delta method, for a ratio of means
        error = residuals.std(axis=-1, ddof=1) / spread.mean(axis=-1) / np.sqrt(len(plain))
        rows += [share + 0.0, error]
    return np.array(rows)
