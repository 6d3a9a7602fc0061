"""Tuning a scenario: search on one set of runs, judge on another, and write both down."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr

from mcdisp.analysis.judgement import Judgement, figures
from mcdisp.analysis.sample import for_tuning
from mcdisp.analysis.search import Progress, Search
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.execution.run import configure, run
from mcdisp.files import PathLike, atomic_output, check_writable
from mcdisp.results.dataset import Variables, skeleton, variable
from mcdisp.results.storage import save
from mcdisp.scenario.library import load
from mcdisp.scenario.paths import sections
from mcdisp.scenario.rewriting import text_for
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tuning import Tunable

INTERRUPTED = "interrupted"
_MOST_JUDGING_RUNS = 10_000


class Tuned(NamedTuple):
    """What `tune` returns."""

    scenario: Scenario  # with the start's values if tuning did not improve on them
    history: xr.Dataset


def history_path(output: PathLike) -> Path:
    """Where the history of a tuned scenario is written."""
    return Path(output).parent / f"{Path(output).stem}-history.nc"


def tune(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Tuned:
    """Minimise the objective of a scenario's `[tune]` table, and judge the result.

    The search flies runs that are none of the scenario's own; those judge the start and the result.
    A KeyboardInterrupt ends the search at its best point, and another skips the judging.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        runs: to tune on, in place of `tune.runs`.
        seed: in place of the scenario's; the search's own seed follows from it.
        output: a TOML file for the tuned scenario. The history goes to NAME-history.nc beside it.
        threads: to fly on. By default they fill the machine.
        progress: called with the iterations done, their limit, and the objective.
    """
    scenario = load(scenario)
    seeded = configure(scenario, None, seed)
    tuning = for_tuning(seeded, runs, None)
    for path in () if output is None else (output, history_path(output)):
        check_writable(path, force)
    search = Search(tuning, threads)
    try:
        stopped = search.run(progress or (lambda *_: None))
    except KeyboardInterrupt:
        stopped = INTERRUPTED

    best = search.restate(scenario, search.best.values)
    count = max(min(seeded.settings.runs, _MOST_JUDGING_RUNS), tuning.settings.runs)
    try:
        tile = search.sample.campaign.tile  # the same tile needs no new compilation
        results = (
            run(each, count, seeded.settings.seed, keep=0, threads=threads, tile=tile)
            for each in (scenario, best)
        )
        judgement = Judgement.of(search.goal, *results)
        objection, judged = judgement.objection(), dict(judgement.variables())
    except KeyboardInterrupt:
        stopped, objection, judged = INTERRUPTED, "the result was not judged", {}

    kept = best if objection is None or stopped == INTERRUPTED else scenario
    attributes = skeleton(seeded, search.sample.campaign.layout, "tune").attrs | {
        "tuned_scenario": kept.to_toml(),
        "tuning_seed": tuning.settings.seed,
        "tuning_runs": tuning.settings.runs,
        "tuning_failed": int((~search.counted).sum()),
        "judging_runs": count,
        "stopped": stopped,
        "improved": int(objection is None),
        "objection": objection or "",
        "warnings": "\n".join(_warnings(scenario, best, search.sample.campaign.layout)),
    }
    variables = dict(_parameters(search, best)) | dict(_figures(search)) | judged
    history = xr.Dataset(variables, attrs=attributes)
    if output is not None:
        with atomic_output(output, force) as scratch:
            scratch.write_text(text_for(kept, Path(output).parent), "utf-8")
        save(history, history_path(output), force=force)
    return Tuned(kept, history)


def _warnings(scenario: Scenario, best: Scenario, layout: Layout) -> Iterator[str]:
    for path, section in sections(scenario.settings):
        if not section.differentiable:
            yield f"{path} is not differentiable, so a better point than the tuned one may exist"
    for phase, *legs in zip(best.settings.phases, layout.legs, lay_out(best).legs, strict=False):
        before, after = (jax.tree.leaves(leg) for leg in legs)
        if not all(map(np.array_equal, before, after)):
            yield (
                f"the tuned values change the plan of phases.{phase.name}, which the search held "
                "fixed; tuning the result again may gain more"
            )
            break
    yield from (f"as tuned, {text}" for text in best.warnings if text not in scenario.warnings)


def _parameters(search: Search, best: Scenario) -> Variables:
    numbers, notes = search.tuning.numbers(search.scenario.settings), search.notes()
    paths, start = [number.path for number in numbers], [number.value for number in numbers]
    trail = np.tile(start, (len(search.trail), 1))
    trail[:, [paths.index(n.path) for n in search.numbers]] = [v.values for v in search.trail]
    ends = [start, [Tunable.find(best.settings, path).value for path in paths]]
    units, mixed = [number.unit or "1" for number in numbers], "as parameter_units"
    yield "iteration", variable("iteration", np.arange(len(trail)), "1", "steps taken")
    yield "point", variable("point", ["start", "tuned"], "1", "the start, and the best point found")
    yield "parameter", variable("parameter", paths, "1", "path of the parameter")
    yield "parameter_units", variable("parameter", units, "1", "its unit")
    yield "parameter_note", variable("parameter", [notes.get(p, "") for p in paths], "1", "remark")
    yield "parameter_history", variable(("iteration", "parameter"), trail, mixed, "its value")
    yield "parameter_value", variable(("point", "parameter"), ends, mixed, "its value")


def _figures(search: Search) -> Variables:
    goal, known = search.goal, search.scenario.settings.all_metrics()
    rows = [figures(goal, visit.metrics) for visit in search.trail]
    trail, labels = np.array([[each.value for each in row.values()] for row in rows]), list(rows[0])
    units, mixed = ["1", *(known[m.metric].units for m in goal.measures)], "as figure_units"
    yield "figure", variable("figure", labels, "1", "the objective, or a mean that it looks at")
    yield "figure_units", variable("figure", units, "1", "its unit")
    yield "figure_history", variable(("iteration", "figure"), trail, mixed, "on the tuning runs")
    yield "objective", variable("iteration", trail[:, 0], "1", "objective on the tuning runs")
    for side, end in ((-1, "min"), (1, "max")):
        limits = {c.measure.label: c.limit for c in goal.constraints if c.measure.side == side}
        values = [limits.get(label, np.nan) for label in labels]
        yield f"figure_{end}", variable("figure", values, mixed, f"limit: its {end}imum")
