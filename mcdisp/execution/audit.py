"""The audit: the method's error in each requirement, measured by flying some runs again.

The runs nearest each limit, a few ordinary ones and those with the most extreme draws are flown
with the same draws and noise, more accurately. The largest change of the metric is its error.
"""

import functools
from collections.abc import Mapping

import numpy as np

from mcdisp.engine.campaign import Campaign
from mcdisp.engine.refinement import fault_number
from mcdisp.errors import ScenarioError
from mcdisp.execution.recount import recount
from mcdisp.execution.reflights import FINAL, Reflights, Rows
from mcdisp.kernels.monitors.passive_search import FIRST_LOSS, LAST_LOSS, LOWEST_DRIFT
from mcdisp.kernels.monitors.timing import UNRESOLVED_TIMING
from mcdisp.kernels.status import Status
from mcdisp.results.audits import Finding
from mcdisp.results.criteria import Criterion
from mcdisp.results.requirements import least
from mcdisp.scenario.tables.accuracy import coarse_timing
from mcdisp.scenario.tables.requirements import Requirement

_NEAREST, _ORDINARY, _EXTREME = 6, 2, 16  # runs; the last are shared by all requirements
_MOMENTS = 24  # of a loss of thrust, across a run's flight
_CLOSER_MOMENTS = 8  # and then between the neighbours of the worst
_CONTROL_NOISE = 1.001  # times the noise: it tips switches, and hardly moves a smooth metric
_SCATTERED = 0.25  # of the largest change; a control that reaches this shows scatter
_FEWEST_FOR_MEAN = 8  # runs


def audit(
    campaign: Campaign, rows: Mapping[str, np.ndarray], threads: int | None = None
) -> list[Finding]:
    """A finding for each of the scenario's requirements, from the `Partial.rows` of its runs.

    The runs must be the campaign's own: those that its seed gives for their numbers.
    """
    settings = campaign.settings
    runs = {name.removeprefix("metric/"): values for name, values in rows.items()}
    criteria = [Criterion.of(each, settings) for each in settings.requirements]
    chosen = [_chosen(each, runs) for each in criteria]
    if not any(map(len, chosen)):
        return [Finding(0.0) for _ in criteria]
    numbers = np.unique(np.concatenate([*chosen, _extreme(runs)]))
    flights = Reflights(campaign, threads)
    changes = flights.changes
    try:
        auditor = _Auditor(flights, numbers, runs)
    except ScenarioError as error:
        cause = " ".join(str(error).split(": ", 1)[-1].split())
        doubt = f"the audit cannot fly it with {_words(changes)}: {cause}"
        return [Finding(np.inf, f"set {_words(changes)}", doubt) for _ in criteria]
    findings = map(auditor.finding, settings.requirements, criteria, chosen)
    return [
        each._replace(audit_doubt=f"{lost}; set {_words(changes)}")
        if lost and not each.audit_doubt
        else each
        for each, lost in zip(findings, recount(flights, criteria, runs), strict=True)
    ]


def _chosen(criterion: Criterion, runs: Rows) -> np.ndarray:
    """The numbers of the runs with a value that are nearest the limits, then of a few others."""
    margin = criterion.assess(runs).margin
    valued = np.flatnonzero(np.isfinite(margin))
    passing = valued[margin[valued] >= 0]
    pool = passing if len(passing) else valued
    return runs["run"][np.append(pool[least(abs(margin[pool]), _NEAREST)], pool[:_ORDINARY])]


def _extreme(runs: Rows) -> np.ndarray:
    """The numbers of the runs with the least and the greatest draws, the most unusual first."""
    ok, found = np.flatnonzero(runs["status"] == Status.OK), list[tuple[float, int]]()
    for name in (name for name in runs if name.startswith("draw/")):
        for values in runs[name].reshape(len(runs["run"]), -1).T:
            values = values[ok]
            if (spread := values.std()) > 0:
                ends = (values.argmin(), values.argmax())
                found += [(-abs(values[k] - values.mean()) / spread, ok[k]) for k in ends]
    return runs["run"][list(dict.fromkeys(k for _, k in sorted(found)))[:_EXTREME]]


def _words(changes: Mapping[str, object]) -> str:
    shown = {k: f'"{v}"' if isinstance(v, str) else f"{v:g}" for k, v in changes.items()}
    return " and ".join(f"{path} = {value}" for path, value in shown.items())


class _Auditor:
    """Holds the two flights of the audited runs, and any others that requirements share."""

    def __init__(self, flights: Reflights, numbers: np.ndarray, runs: Rows) -> None:
        self._flights, self._numbers, self._settings = flights, numbers, flights.campaign.settings
        order = np.argsort(runs["run"])
        places = order[np.searchsorted(runs["run"], numbers, sorter=order)]
        flights.keep_courses(numbers, {name: values[places] for name, values in runs.items()})
        self._refined, self._flown = flights.refined(numbers), flights.as_flown(numbers)
        self._runs = runs
        self._losses = dict[int, tuple[np.ndarray, Rows]]()  # by a run's place

    def finding(
        self, requirement: Requirement, criterion: Criterion, chosen: np.ndarray
    ) -> Finding:
        changes, places = self._flights.changes, np.searchsorted(self._numbers, chosen)
        remedy = f"set {_words(changes)}" if changes else "shorten time.step"
        if not len(places):
            return Finding(0.0, remedy)
        error, doubt = self._change(criterion, remedy)
        if (
            not doubt
            and criterion._replace(method_error=error, error=None).assess(self._runs).close.any()
        ):
            error = self._without_scatter(criterion.metric, self._valued(criterion), error)
        error *= self._flights.extrapolation
        doubt = doubt or self._all_abort(requirement, criterion)
        doubt = doubt or self._coarse_timing() or self._idle_fault(requirement)
        if self._settings.all_metrics()[requirement.metric].over_losses:
            missed, hits_ground = self._lose_thrust(criterion.metric, np.unique(places[[0, -1]]))
            if missed > error:
                error = missed
                remedy = (
                    "shorten safety.passive.horizon, over which the search's linear model misses "
                    "the worst moment"
                )
            doubt = doubt or hits_ground
        return Finding(float(error), remedy, doubt)

    def _change(self, criterion: Criterion, remedy: str) -> tuple[float, str]:
        """The largest change of a metric; and words for any passing run that loses its value."""
        before, after = (criterion.assess(each).margin for each in (self._flown, self._refined))
        both = self._valued(criterion)
        changes = abs(self._refined[criterion.metric][both] - self._flown[criterion.metric][both])
        doubt = ""
        if not both.any():
            doubt = f"no run puts it to the test when it is flown more accurately; {remedy}"
        for k in np.flatnonzero((before >= 0) & (before < np.inf) & (after == -np.inf))[:1]:
            status = Status(self._refined["status"][k])
            fate = f"fails ({status.name.lower()})" if status else f"has no {criterion.metric}"
            doubt = f"run {self._numbers[k]} {fate} when it is flown more accurately; {remedy}"
        return np.inf if doubt else changes.max(initial=0.0), doubt

    def _valued(self, criterion: Criterion) -> np.ndarray:
        """Which runs are judged, and have a value, in both flights."""
        margins = [criterion.assess(each).margin for each in (self._flown, self._refined)]
        return np.isfinite(margins[0]) & np.isfinite(margins[1])

    def _without_scatter(self, metric: str, valued: np.ndarray, error: float) -> float:
        """The error of a metric that any slight change scatters, as pulses and pixels do.

        Such scatter gives another sample of the same distribution, and is no error. A control
        flight with slightly more noise measures it. What counts is then the largest change beyond
        the control's, or else the mean change plus two standard errors.
        """
        flown, refined, control = (x[metric] for x in (self._flown, self._refined, self._control))
        valued = valued & np.isfinite(control)
        scatter, shifts = abs(control - flown)[valued], (refined - control)[valued]
        if len(shifts) < _FEWEST_FOR_MEAN or scatter.max() < _SCATTERED * error:
            return error
        if np.median(scatter) < _SCATTERED * np.median(abs(refined - flown)[valued]):
            return error  # one tipped switch must not hide an error that most runs have
        bias = abs(shifts.mean()) + 2 * shifts.std(ddof=1) / np.sqrt(len(shifts))
        return min(max(error - scatter.max(), bias), error)

    @functools.cached_property
    def _control(self) -> Rows:
        return self._flights.as_flown(self._numbers, _CONTROL_NOISE)

    def _all_abort(self, requirement: Requirement, criterion: Criterion) -> str:
        """Words for a budget of the whole mission, where no passing run flies it."""
        metric = self._settings.all_metrics()[requirement.metric]
        view = self._settings.view_of(requirement.metric)
        if not (metric.is_budget and view.aborts) or metric.phase or requirement.given:
            return ""
        aborted = self._runs[view.whole_metric("aborted")][criterion.assess(self._runs).inside]
        if not len(aborted) or not aborted.all():
            return ""
        return (
            "every run that passes it aborts, so it says nothing of the whole mission; "
            "if that is meant, give { aborted = 1 }"
        )

    def _coarse_timing(self) -> str:
        names = (view.whole_metric(UNRESOLVED_TIMING) for view in self._settings.views().values())
        if not any(np.any(self._refined.get(name, 0)) for name in names):
            return ""
        return f"thrust starts or stops within a step, and {coarse_timing(self._settings)}"

    def _idle_fault(self, requirement: Requirement) -> str:
        """Words for a fault without which the audited runs fly just the same.

        It is one that the requirement is given, or one that acts in every run. For a metric of
        one phase, a given fault must change that phase.
        """
        known, views = self._settings.all_metrics(), self._settings.views()
        whose = {name: metric.vehicle or "chaser" for name, metric in known.items()}
        given = {
            (whose[flag], known[flag].cause) for flag, x in requirement.given.items() if x == 1
        }
        phase, vehicle = known[requirement.metric].phase, whose[requirement.metric]
        faults = [
            (fault_number(place, k), owner, fault)
            for place, (owner, view) in enumerate(views.items())
            for k, fault in enumerate(view.faults)
        ]
        for number, owner, fault in faults:
            shown = (k for k, m in known.items() if (whose[k], m.cause) == (owner, fault.name))
            is_given = (owner, fault.name) in given
            if is_given or (fault.probability == 1 and all(self._flown[k].all() for k in shown)):
                spared = self._flights.refined(self._numbers, without_fault=number)
                if self._are_alike(spared, [FINAL]):
                    return (
                        f"the fault {fault.name!r} changes nothing, so it was not put to the test: "
                        "the runs fly just the same without it. See that the flight software uses "
                        "that part; without a filter it flies on the truth"
                    )
                own = [
                    name
                    for name, each in known.items()
                    if (each.phase, whose[name]) == (phase, vehicle)
                ]
                if phase is not None and is_given and self._are_alike(spared, own):
                    return (
                        f"the fault {fault.name!r} changes nothing in the phase {phase!r}, so it "
                        "was not put to the test there; see that it starts before that phase ends"
                    )
        return ""

    def _are_alike(self, rows: Rows, names: list[str]) -> bool:
        return all(np.array_equal(rows[k], self._refined[k], equal_nan=True) for k in names)

    def _lose_thrust(self, metric: str, places: np.ndarray) -> tuple[float, str]:
        """By how much a loss at some moment comes nearer than the search found, in these runs.

        Also words for a drift that re-enters.
        """
        places = places[np.isfinite(self._refined[metric][places])]
        self._spread([place for place in places if place not in self._losses])
        missed, doubt, closer = 0.0, "", []
        for place in places:
            times, rows = self._losses[place]
            k = int(np.nan_to_num(rows[metric], nan=np.inf).argmin())
            ends = times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)]
            closer.append(np.linspace(*ends, _CLOSER_MOMENTS + 2)[1:-1])
            doubt = doubt or self._reentry(place, times, rows)
        for place, rows in zip(places, self._fly_losses(places, closer), strict=True):
            nearest = np.fmin.reduce(np.append(rows[metric], self._losses[place][1][metric]))
            missed = np.fmax(missed, self._flown[metric][place] - nearest)
        return missed, doubt

    def _spread(self, places: list[int]) -> None:
        spans = [(self._refined[FIRST_LOSS][k], self._refined[LAST_LOSS][k]) for k in places]
        times = [np.linspace(*span, _MOMENTS) for span in spans]
        flown = zip(times, self._fly_losses(np.array(places, int), times), strict=True)
        self._losses |= dict(zip(places, flown, strict=True))

    def _fly_losses(self, places: np.ndarray, times: list[np.ndarray]) -> list[Rows]:
        """The flights of each run with its losses. Every run has as many."""
        if not len(places):
            return []
        rows = self._flights.refined(
            np.repeat(self._numbers[places], len(times[0])), np.hstack(times)
        )
        parts = {name: np.split(values, len(places)) for name, values in rows.items()}
        return [{name: each[k] for name, each in parts.items()} for k in range(len(places))]

    def _reentry(self, place: int, times: np.ndarray, rows: Rows) -> str:
        environment = self._settings.environment
        limit = float(environment.body.radius + environment.reentry_altitude)
        if not environment.detects_reentry or not (low := rows[LOWEST_DRIFT] < limit).any():
            return ""
        return (
            f"if run {self._numbers[place]} loses its thrust at {times[low.argmax()]:.6g} s, its "
            f"drift comes below environment.reentry_altitude ({environment.reentry_altitude:g} m), "
            "and means nothing after that; change the design, or shorten safety.passive.horizon"
        )
