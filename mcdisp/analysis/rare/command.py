"""`mcdisp.rare`: the probability that each requirement fails, however small."""

import contextlib
import functools
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.rare import verdict
from mcdisp.analysis.rare.dataset import SIDES, Finding, rare_dataset
from mcdisp.analysis.rare.estimate import estimate, judged_share
from mcdisp.analysis.rare.events import Event
from mcdisp.analysis.rare.flights import Evaluator, Judge, SearchJob
from mcdisp.analysis.rare.levels import Space
from mcdisp.analysis.rare.parts import search_parts
from mcdisp.analysis.rare.survey import Surveyor
from mcdisp.analysis.rare.tallies import Tally
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Campaign, check_backend
from mcdisp.engine.components import rounded_constants
from mcdisp.engine.draws import Sampler
from mcdisp.engine.standard_normal_space import GivenCampaign
from mcdisp.errors import InputError, suggestion
from mcdisp.execution.audit import audit
from mcdisp.execution.checkpoints import Checkpoints
from mcdisp.execution.cluster import connect
from mcdisp.execution.gather import Progress, gather
from mcdisp.execution.local import LocalExecutor
from mcdisp.execution.run import check_executor, configure
from mcdisp.files import PathLike
from mcdisp.kernels.module import one_revision
from mcdisp.results import audits, notices, plans
from mcdisp.results.criteria import Criterion
from mcdisp.results.storage import reserved, save
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import MOST_RUNS, Settings
from mcdisp.scenario.tables.requirements import Requirement

FLIGHTS = 100_000
_FOR_A_PROBE, _MOST_PROBES = 25_000, 12  # more flights by default, since each may need a search
_FEWEST_FLIGHTS = 500
_AUDITED = 256  # plain runs, of which the audit flies the worst again
_MOST_SUGGESTED = 5
_UNLIKELY = 0.2  # a fault that is likelier than this is left to chance


@one_revision()
def rare(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    requirement: str | Sequence[str] | None = None,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: Choice = "auto",
    software: Any = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate each requirement's probability of failure by subset simulation.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        runs: the budget of flights for each requirement; if omitted 100,000, and 25,000 more
            for each switch that has a signal, up to 400,000.
        seed: in place of the scenario's.
        requirement: the name of one, or of several; all if omitted.
        output: a netCDF file to write, which is replaced only with `force`. The flights' scores
            are kept beside it meanwhile, and the same call resumes from them.
        threads, workers, scheduler, backend: as for `run`. Only the last changes the result.
        software: as for `run`.
        progress: called with the flights done and the whole budget.
    """
    budget = FLIGHTS if runs is None else runs
    if not isinstance(budget, int | np.integer) or not _FEWEST_FLIGHTS <= budget <= MOST_RUNS:
        raise InputError(
            f"runs must be a whole number from {_FEWEST_FLIGHTS} to {MOST_RUNS:,}, not {budget!r}"
        )
    check_backend(backend)
    check_executor(threads, workers, scheduler)
    scenario, budget = configure(scenario, None, seed, software), int(budget)
    chosen = _chosen(scenario, requirement)
    if problems := list(_refusals(scenario.settings, chosen)):
        raise scenario.error(*problems)
    with contextlib.ExitStack() as stack:
        path = None if output is None else stack.enter_context(reserved(output, force))
        campaign = GivenCampaign(scenario, backend=backend, probed=True)
        if runs is None:
            budget += _FOR_A_PROBE * min(len(campaign.probes), _MOST_PROBES)
        plan, names = plans.written(campaign.layout), [each.name for each in chosen]
        options = (plan, names, budget, campaign.asked.name, campaign.tile, np.__version__)
        job = SearchJob(scenario, 0, options=options, flights=budget * len(chosen))
        client = checkpoints = None
        if path is not None:
            checkpoints = stack.enter_context(Checkpoints(path, job, campaign.layout))
        if workers is not None or scheduler is not None:
            client = stack.enter_context(connect(workers, scheduler, threads))
        done, findings = 0, list[Finding]()

        def count(flights: int) -> None:
            nonlocal done
            done += flights
            if progress is not None:
                progress(done, job.flights)

        evaluator = Evaluator(campaign, job, checkpoints, count, threads, client)
        impossible = campaign.sampler.impossible_share()
        for each in chosen:
            findings.append(_find(evaluator, each, budget, impossible))
            count(budget * len(findings) - done)
        dataset = rare_dataset(campaign, findings, impossible)
        dataset.attrs |= {"budget": budget, **campaign.backend.attributes}
        notices.add(dataset, _warnings(scenario.settings, impossible, findings))
        notices.add(dataset, campaign.software_warnings)
        notices.add(dataset, rounded_constants(scenario.settings, campaign.layout))
        notices.add(dataset, verdict.warnings(scenario.settings, dataset))
        if path is not None:
            save(dataset, path, force=force)
    notices.announce(notices.of(dataset))
    return dataset


def _chosen(scenario: Scenario, names: str | Sequence[str] | None) -> list[Requirement]:
    known = {each.name: each for each in scenario.settings.requirements}
    if not known:
        raise scenario.error(Problem("requirements", "rare needs at least one, to say what fails"))
    wanted = list(names or known) if isinstance(names, list | tuple | None) else [names]
    for name in wanted:
        if not isinstance(name, str) or name not in known:
            hint = suggestion(str(name), known, 40)
            raise InputError(f"{scenario.source} has no requirement named {name!r}{hint}")
    return [each for name, each in known.items() if name in wanted]


def _refusals(settings: Settings, chosen: Sequence[Requirement]) -> Iterator[Problem]:
    for path, dispersion in settings.dispersions.items():
        if dispersion.kind == "table":
            yield Problem(
                f"dispersions.{path}",
                "a table of cases has no distribution for rare to search beyond its rows; "
                "give a continuous one, such as normal or uniform, or fly the table with `run`",
            )
    metrics = settings.all_metrics()
    for each in chosen:
        if metrics[each.metric].is_flag:
            instead = _continuous_kin(metrics[each.metric], metrics)
            others = ", or choose others with --requirement" * (len(settings.requirements) > 1)
            yield Problem(
                f"requirements.{each.name}",
                f"{each.metric} is 0 or 1, so no flight is nearer to failing than another and rare "
                f"has nothing to climb; put a limit on {instead}{others}",
            )


def _continuous_kin(flag: Metric, metrics: Mapping[str, Metric]) -> str:
    """In words, the metrics that might take a flag's place: those measured from the same goal."""
    kin = [k for k, m in metrics.items() if not m.is_flag and flag.goal and m.goal == flag.goal]
    words = "a metric that grows towards that failure, or that it would endanger"
    return words + f", such as {' or '.join(kin[:_MOST_SUGGESTED])}" * bool(kin)


def method_error(campaign: GivenCampaign, requirement: Requirement) -> audits.Finding:
    """What the audit finds of some plain runs, which have the faults that are given."""
    scenario, faults = campaign.scenario, _given_faults(campaign, requirement)
    if certain := {f"faults.{name}.probability": 1 for name, wanted in faults.items() if wanted}:
        scenario = scenario.set(certain)
    return _audit(scenario, campaign)[campaign.settings.requirements.index(requirement)]


def _audit(scenario: Scenario, campaign: GivenCampaign) -> list[audits.Finding]:
    plain = Campaign(scenario, campaign.tile, campaign.layout, campaign.asked.name)
    plain.sampler = Sampler(
        plain.settings.model_copy(update={"sampling": "random"}), plain.nominal.noise_sources
    )
    return audit(plain, gather(LocalExecutor(plain, 0, 1), range(_AUDITED)).rows)


def _given_faults(campaign: GivenCampaign, requirement: Requirement) -> dict[str, bool]:
    """Whether each fault happens that `given` names, unless its probability is dispersed."""
    given = requirement.given
    return {
        name: bool(given[flag]) for name, flag, _ in _faults(campaign.settings) if flag in given
    }


def _faults(settings: Settings) -> Iterator[tuple[str, str, float]]:
    """The name, the flag and the probability of each vehicle's faults, unless that is dispersed.

    Any but the chaser's are named by their paths.
    """
    for view in settings.views().values():
        for fault in view.faults:
            if f"faults.{fault.name}.probability" not in view.varied_paths():
                flag = view.whole_metric(f"fault_{identifier(fault.name, view.faults)}")
                name = view.whole_path(f"faults.{fault.name}").removeprefix("faults.")
                yield name, flag, fault.probability


def _find(
    evaluator: Evaluator, requirement: Requirement, budget: int, impossible: float
) -> Finding:
    campaign, settings, exposed = evaluator.campaign, evaluator.campaign.settings, evaluator.exposed
    audited = method_error(campaign, requirement)
    criterion = Criterion.of(requirement, settings).audited(audited)

    def space_of(event: Event) -> Space:
        judge, size = Judge(event, criterion), len(campaign.drawn_once)
        is_capped = event.aborted is False or bool(event.barred)
        return Space(
            functools.partial(evaluator.fly, judge), size, campaign.tile, judge.limit, is_capped
        )

    limits = requirement.limits(settings)
    sides = [side for side, limit in zip(SIDES, limits, strict=True) if math.isfinite(limit)]
    given = _given_faults(campaign, requirement)
    faults = ((name, chance) for name, _, chance in _faults(settings) if name not in given)
    unlikely = {name: chance for name, chance in faults if 0 < chance <= _UNLIKELY}
    # By name, so that a requirement's result does not depend on which others are searched.
    seed = (settings.seed, int.from_bytes(hashlib.sha256(requirement.name.encode()).digest()[:8]))
    survey = Surveyor(evaluator, criterion, seed, budget)
    allowed, confidence = 1 - requirement.probability, requirement.confidence
    division = search_parts(space_of, sides, unlikely, given, seed, budget, survey, allowed)
    judged = judged_share(division) if criterion.given or criterion.exposure else Tally(1.0)
    found = estimate(division, impossible, judged, allowed, confidence, list(survey.unsearched))
    if not judged.value:
        found = found._replace(cause=survey.lack(tuple(given.items())))
    return Finding(
        requirement, criterion, division, judged, found, audited, evaluator.exposed - exposed
    )


def _warnings(settings: Settings, impossible: float, findings: Sequence[Finding]) -> Iterator[str]:
    if settings.sampling != "random" and settings.dispersions:
        yield f"sampling: rare draws independently, so {settings.sampling} has no effect"
    if any(impossible > 0.01 * each.estimate.high for each in findings):
        yield (
            f"dispersions: {impossible:.2g} of all draws are outside a parameter's bounds, and "
            "count as failures; truncate the distribution with low and high"
        )
