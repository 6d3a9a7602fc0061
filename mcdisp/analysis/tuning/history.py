"""The variables of a tuning's history.

`figure` is the objective, any second aim, then each mean or tail that they or a limit look at, with
`figure_units`, the limits `figure_min` and `figure_max`, and `judged_change_error`. Each parameter
has `parameter_units` and a `parameter_note`: at a bound, or why it was not tuned. The value of one
with choices numbers them from 1, with 0 for the start's; `parameter_choice` has it as text.
"""

import json
from collections.abc import Sequence

import numpy as np

from mcdisp.analysis.tuning.designs import Design
from mcdisp.analysis.tuning.holdout import estimates
from mcdisp.analysis.tuning.measures import Aim
from mcdisp.analysis.tuning.search import Search
from mcdisp.results.dataset import Variables, variable
from mcdisp.scenario.document.indexing import value_at
from mcdisp.scenario.document.paths import to_table
from mcdisp.scenario.tables.tunables import Tunable

_MIXED = "as parameter_units"


def of_parameters(search: Search, design: Design) -> Variables:
    """At each step, and at the start and the end."""
    numbers, notes = search.all_numbers, search.notes(design.visit)
    paths, start = [number.path for number in numbers], [number.value for number in numbers]
    iterates = np.array([_of_all(search, visit.values) for visit in search.iterates.visits])
    ends, units = (
        np.array([start, _written(search, design)]),
        [number.unit or "1" for number in numbers],
    )
    yield "iteration", variable("iteration", np.arange(len(iterates)), "1", "steps taken")
    yield "point", variable("point", ["start", "tuned"], "1", "the start, and the best point found")
    yield "parameter", variable("parameter", paths, "1", "path of the parameter")
    yield "parameter_units", variable("parameter", units, "1", "its unit")
    yield "parameter_note", variable("parameter", [notes.get(p, "") for p in paths], "1", "remark")
    yield "parameter_history", variable(("iteration", "parameter"), iterates, _MIXED, "its value")
    yield "parameter_value", variable(("point", "parameter"), ends, _MIXED, "its value")
    if any(number.choices for number in numbers):
        texts = [_choices(search, values) for values in ends]
        yield "parameter_choice", variable(("point", "parameter"), texts, "1", "what is chosen")


def of_statistics(search: Search) -> Variables:
    """The figures at each step."""
    goal, known = search.goal, search.scenario.settings.all_metrics()
    rows = [estimates(goal, visit.metrics) for visit in search.iterates.visits]
    iterates, labels = np.array([[each.value for each in row.values()] for row in rows]), [*rows[0]]
    units = [known[measure.metric].units for measure in goal.measures]
    units, mixed = ["1"] * (len(labels) - len(units)) + units, "as figure_units"
    yield "figure", variable("figure", labels, "1", "the objective, or a mean that it looks at")
    yield "figure_units", variable("figure", units, "1", "its unit")
    yield "figure_history", variable(("iteration", "figure"), iterates, mixed, "on the tuning runs")
    yield "objective", variable("iteration", iterates[:, 0], "1", "objective on the tuning runs")
    for side, end in ((-1, "min"), (1, "max")):
        limits = {c.measure.label: c.limit for c in goal.constraints if c.measure.side == side}
        values = [limits.get(label, np.nan) for label in labels]
        yield f"figure_{end}", variable("figure", values, mixed, f"limit: its {end}imum")


def of_front(search: Search, front: Sequence[Design]) -> Variables:
    """The designs, by rising objective. Their figures are those of the judging runs."""
    yield "design", variable("design", np.arange(len(front)), "1", "number of the design")
    values = [_written(search, design) for design in front]
    yield "design_value", variable(("design", "parameter"), values, _MIXED, "its parameters")
    if any(number.choices for number in search.all_numbers):
        texts = [_choices(search, each) for each in values]
        yield "design_choice", variable(("design", "parameter"), texts, "1", "what is chosen")
    for k, (name, aim) in enumerate(
        (("objective", search.goal.aim), ("against", search.goal.against))
    ):
        found, units = [design.aims()[k] for design in front], _units(search, aim)
        yield f"design_{name}", variable("design", [e.value for e in found], units, aim.label)
        errors = [each.error for each in found]
        yield f"design_{name}_error", variable("design", errors, units, "its standard error")
    scenarios = [design.scenario.to_toml() for design in front]
    yield "design_scenario", variable("design", scenarios, "1", "its scenario, in SI")


def _units(search: Search, aim: Aim) -> str:
    """Those of its metric, if it is just that."""
    (measure, weight), *others = aim.terms.items()
    is_plain = not others and abs(weight) == 1
    return search.scenario.settings.all_metrics()[measure.metric].units if is_plain else "1"


def _of_all(search: Search, values: np.ndarray) -> np.ndarray:
    """The values of every number, given those of the ones that are not held."""
    every = np.array([number.value for number in search.all_numbers])
    every[search.is_free] = values
    return every


def _written(search: Search, design: Design) -> np.ndarray:
    """The values as the design's scenario has them, which is to fewer digits."""
    values, settings = _of_all(search, design.visit.values), design.scenario.settings
    wholes = {number.whole for number in search.numbers if not number.choices}
    found = {whole: Tunable.find(settings, whole).nominal for whole in wholes}
    for k, number in enumerate(search.all_numbers):
        if (written := found.get(number.whole)) is not None:
            values[k] = written.flat[(number.element or 0) * bool(written.ndim)]
    return values


def _choices(search: Search, values: np.ndarray) -> list[str]:
    tables, texts = to_table(search.scenario.settings), list[str]()
    for number, value in zip(search.all_numbers, values, strict=True):
        if not number.choices:
            texts.append("")
            continue
        chosen = number.choices[int(value) - 1] if value else value_at(tables, number.whole)
        text = chosen if isinstance(chosen, str) else json.dumps(chosen, default=str)
        texts.append("omitted" if chosen is None else text)
    return texts
