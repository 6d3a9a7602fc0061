"""Flying a campaign, or one of its runs again."""

import contextlib
import logging
from typing import Any, Literal

import numpy as np
import xarray as xr

from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Campaign, check_backend
from mcdisp.engine.components import components_digest, have_changed, rounded_constants
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.layout import lay_out
from mcdisp.errors import InputError
from mcdisp.execution.audit import audit
from mcdisp.execution.capacity import check_capacity, check_workers
from mcdisp.execution.checkpoints import Checkpoints
from mcdisp.execution.cluster import ClusterExecutor, cluster_for
from mcdisp.execution.gather import Executor, Progress, gather
from mcdisp.execution.job import Job, Shard, count_runs
from mcdisp.execution.local import LocalExecutor
from mcdisp.execution.shards import shard_dataset
from mcdisp.files import PathLike, check_writable
from mcdisp.results import audits, notices, plans, replay_inputs
from mcdisp.results.dataset import campaign_dataset
from mcdisp.results.old_names import with_old_names
from mcdisp.results.partial import Partial
from mcdisp.results.software import other_version, with_code_of
from mcdisp.results.storage import Result, open_result, reserved, save, scenario_of
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario, with_code

KEPT_BY_DEFAULT = 50
_MOST_THREADS = 1024
_ROUNDING = 1e-3  # m; a replay that ends further from its run is not that run
_EDITED = "this replay may differ from the stored run: your components now compute other numbers"


def configure(
    scenario: Scenario | PathLike, runs: int | None, seed: int | None, software: Any = None
) -> Scenario:
    """The scenario, with `runs` and `seed` in place of its own where given, and with its code."""
    changes = {key: value for key, value in (("runs", runs), ("seed", seed)) if value is not None}
    return with_code(load(scenario).set(changes) if changes else load(scenario), software)


def run(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    keep: int | Literal["all"] = KEPT_BY_DEFAULT,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    shard: tuple[int, int] | None = None,
    tile: int | None = None,
    backend: Choice = "auto",
    software: Any = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Fly a Monte Carlo campaign and return its dataset.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        runs, seed: in place of the scenario's.
        keep: how many runs keep their whole history.
        output: a netCDF file to write, which is replaced only with `force`. Checkpoints are kept
            beside it meanwhile, and the same call resumes from them.
        threads: of this process, or of each of `workers`. By default they fill the machine.
        workers: fly on this many processes, in a Dask cluster started on this machine.
        scheduler: fly on the Dask cluster at this address.
        client: fly on the cluster of this `distributed.Client`, which is left open.
        shard: (i, n) flies only part i, from 0, of n. `merge` joins the parts.
        tile: how many runs fly at once. Like the choice of workers, it changes only rounding.
        backend: "kernel", "xla", or "auto" for the kernel wherever it can serve on a CPU.
        software: the code that flies a `[software]` table: the path of a shared library, an FMU or
            a Python file, or an object with `init` and `step`. A dict gives each vehicle its own.
        progress: called with the runs done and the total.
    """
    check_backend(backend)
    check_executor(threads, workers, scheduler, client, tile)
    with contextlib.ExitStack() as stack:
        connected = stack.enter_context(cluster_for(workers, scheduler, threads, client))
        job = _job(configure(scenario, runs, seed, software), keep, shard)
        job.scenario.check_code()
        path = checkpoints = None
        if output is not None:
            path = stack.enter_context(reserved(output, force))
        layout = lay_out(job.scenario.planned_as)
        if path is not None:
            checkpoints = stack.enter_context(Checkpoints(path, job, layout))
            layout = checkpoints.layout
        saved_runs = sum(map(count_runs, checkpoints.saved)) if checkpoints else 0
        check_capacity(job, layout, path, shard is not None, saved_runs)

        client = connected()
        executor: Executor
        campaign = None
        if client is None:
            campaign = Campaign(job.scenario, tile, layout, backend)
            executor = LocalExecutor(campaign, job.keep, threads)
        else:
            executor = ClusterExecutor(client, job, layout, tile, backend)
        whole = gather(executor, job.span, checkpoints, progress)

        if shard is None:
            findings = []
            if job.scenario.settings.requirements:  # a cluster's runs are audited here
                campaign = campaign or Campaign(job.scenario, tile, layout, backend)
                findings = audit(campaign, whole.rows, threads)
            dataset = campaign_dataset(job.scenario, layout, whole, "run", findings)
            dataset.attrs["plan"] = plans.written(layout)
            dataset = with_old_names(dataset, lambda: job.scenario.text)
        else:
            dataset = shard_dataset(job, layout, whole)
        notices.add(dataset, rounded_constants(job.scenario.settings, layout))
        is_cheap = path is not None or not job.scenario.settings.has_own_tables()  # or known
        if (is_cheap or shard is not None) and job.components:
            dataset.attrs["components"] = job.components
        dataset.attrs |= {"device": executor.device_kind, **executor.backend.attributes}
        if path is not None:
            save(dataset, path, force=force)
    notices.announce(notices.of(dataset))
    return dataset


def _job(scenario: Scenario, keep: int | Literal["all"], shard: tuple[int, int] | None) -> Job:
    runs = scenario.settings.runs
    keep = runs if keep == "all" else min(_check_count("keep", keep, 0), runs)
    if shard is None:
        return Job(scenario, keep)
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard must be a pair, as (0, 8), not {shard!r}")
    number, of = _check_count("a shard's number", shard[0], 0), _check_count("shards", shard[1], 1)
    if number >= of:
        raise InputError(f"there is no shard {number}/{of}: they count from 0 to {of - 1}")
    if of > runs:
        raise InputError(f"{runs:,} runs cannot fill {of:,} shards; use fewer shards")
    return Job(scenario, keep, Shard(number, of))


def _check_count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_executor(
    threads: int | None,
    workers: int | None,
    scheduler: str | None = None,
    client: Any = None,
    tile: int | None = None,
) -> None:
    """Raise InputError unless these arguments of `run` are sound, alone and together."""
    for name, value in (("threads", threads), ("workers", workers), ("tile", tile)):
        if value is not None:
            _check_count(name, value, 1)
    choices = {"workers": workers, "scheduler": scheduler, "client": client}
    given = [name for name, value in choices.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"give either {given[0]} or {given[1]}, not both")
    if workers is not None:
        check_workers(workers)
    if threads is not None and threads > _MOST_THREADS:
        raise InputError(f"threads must be at most {_MOST_THREADS:,}, not {threads:,}")
    if threads is not None and given and workers is None:
        raise InputError(f"a running cluster's threads are fixed; give {given[0]} without threads")
    if scheduler is not None and (not isinstance(scheduler, str) or not scheduler.strip()):
        raise InputError(f"scheduler must be an address, as tcp://HOST:8786, not {scheduler!r}")
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, not {client!r}")


def replay(
    result: Result,
    run: int,
    *,
    record_every: float | str | None = None,
    output: PathLike | None = None,
    force: bool = False,
    backend: Choice = "auto",
    software: Any = None,
    debug: bool = False,
) -> xr.Dataset:
    """Fly one run of a result again, and return it as a campaign of that run alone.

    `record_every` gives it finer records than the campaign had. The runs of a rare result are the
    failing flights that it keeps. `software` must be the version that flew the result, unless
    `debug` is set. It then runs in this process, where a crash or an error reaches a debugger.
    """
    result = open_result(result, "run", "replay", "rare")
    scenario = _debugged(result, software) if debug else with_code_of(result, software)
    inputs = replay_inputs.of_run(result, run)
    if inputs is None and not 0 <= run < scenario.settings.runs:
        raise InputError(f"there is no run {run}: the runs are 0 to {scenario.settings.runs - 1}")
    if record_every is not None:
        scenario = scenario.set({"time.record_every": record_every})
    if output is not None:
        check_writable(output, force)
    layout, has_its_plan = plans.layout_of(result, scenario)
    if inputs is None:
        campaign = Campaign(scenario, layout=layout, backend=backend)
        flown = campaign.fly(np.array([NOMINAL, run]))
    else:
        campaign, flown = replay_inputs.fly_again(inputs, run, scenario, layout, backend)
    found = audits.findings(result)
    findings = [found.get(each.name, audits.Finding()) for each in scenario.settings.requirements]
    part = Partial.of(flown, layout, keep=run + 1)
    dataset = campaign_dataset(scenario, layout, part, "replay", findings)
    dataset = dataset.assign(dict(replay_inputs.variables(inputs)) if inputs else {})
    notices.add(dataset, notices.of(result))
    dataset.attrs |= {"plan": plans.written(layout), **campaign.backend.attributes}
    notices.announce(notices.of(dataset))
    difference, stored = _difference(result, dataset, run, has_its_plan), result.attrs
    if "components" in stored and have_changed(
        stored["components"], components_digest(scenario.settings, layout)
    ):
        difference = _EDITED + f". Also, {difference}" * bool(difference)
    if other := other_version(result, scenario):
        difference = f"{other}, so this replay may differ from the stored run"
    if difference:
        logging.getLogger(__name__).warning("warning: %s", difference)
        notices.add(dataset, [difference])
    if output is not None:
        save(dataset, output, force=force)
    return dataset


def _debugged(result: xr.Dataset, software: Any) -> Scenario:
    scenario = with_code(scenario_of(result), software)
    if scenario.code is None:
        raise InputError("--debug is for your own flight software; name it with --software")
    return with_code(scenario, scenario.code.debugged())


def _difference(result: xr.Dataset, replayed: xr.Dataset, run: int, has_its_plan: bool) -> str:
    """How a replay differs from the stored run, and what may be why; empty if it does not."""
    stored, again = (each.isel(run=each["run"].values == run) for each in (result, replayed))
    if not stored.sizes["run"]:
        return ""
    gap = np.linalg.norm(stored["final_position"].values - again["final_position"].values)
    spent, spends = stored["delta_v"].values[0], again["delta_v"].values[0]
    if stored["status"].values[0] != again["status"].values[0]:
        what = (
            f"has status {again['status'].values[0]}, and the result {stored['status'].values[0]}"
        )
    elif gap > _ROUNDING:
        what = f"ends {gap:.3g} m from where the result has it"
    elif abs(spent - spends) > _ROUNDING * max(spent, _ROUNDING):
        what = f"spends {spends:.4g} m/s, and the result {spent:.4g} m/s"
    else:
        return ""
    changed = [
        f"{name} was {result.attrs[name]} and is {replayed.attrs[name]}"
        for name in ("mcdisp_version", "jax_version", "device", "backend")
        if name in result.attrs and result.attrs[name] != replayed.attrs[name]
    ]
    if not has_its_plan:
        changed.append("the result has no plan that can be flown here, so one was made again")
    return (
        f"this replay {what}: it differs from the stored run. The cause is not known; it may be a "
        "correction to mcdisp, other plug-in code, an edited result, or rounding that tips a switch"
        + "".join(f". Also, {fact}" for fact in changed)
    )
