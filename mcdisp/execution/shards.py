"""Shards: parts of a campaign flown by separate commands, and joined afterwards."""

import collections
import contextlib
import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcdisp.engine.campaign import Campaign
from mcdisp.engine.components import components_digest, have_changed
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.errors import ResultError
from mcdisp.execution.audit import audit
from mcdisp.execution.job import Job, Shard
from mcdisp.files import PathLike
from mcdisp.results import notices, plans
from mcdisp.results.dataset import campaign_dataset, variable
from mcdisp.results.diagnostics import diagnostics
from mcdisp.results.old_names import spellings_in, with_old_names
from mcdisp.results.packing import pack, unpack
from mcdisp.results.partial import Partial
from mcdisp.results.software import with_code_of
from mcdisp.results.storage import Result, open_result, reserved, save
from mcdisp.scenario.document.old_names import respelt
from mcdisp.scenario.scenario import Scenario

_SEALED = ("fingerprint", "shard", "shards", "scenario")  # attributes that the checksum covers
_OF_THE_FLIGHT = (
    "scenario",
    "plan",
    "components",
    "mcdisp_version",
    "jax_version",
    "software",
    "software_digest",
)
_MOST_LISTED = 10


def shard_dataset(job: Job, layout: Layout, part: Partial) -> xr.Dataset:
    """The dataset of a shard's own runs, which also carries them in the form that merges."""
    dataset = campaign_dataset(job.scenario, layout, part, "shard")
    dataset = dataset.drop_dims("requirement", errors="ignore")  # verdicts need all the runs
    dataset = with_old_names(dataset, lambda: job.scenario.text)
    dataset.attrs |= {
        "shard": job.shard.number,
        "shards": job.shard.of,
        "keep": job.keep,
        "fingerprint": job.fingerprint,
        "plan": plans.written(layout),
    }
    packed = np.frombuffer(pack(part, _label(dataset)), np.uint8)
    return dataset.assign(packed=variable("byte", packed, "1", "what `mcdisp merge` reads"))


class _Opened(NamedTuple):
    source: str
    header: xr.Dataset  # without its runs and records
    shard: Shard
    part: Partial


def merge(
    shards: Iterable[Result],
    *,
    output: PathLike | None = None,
    force: bool = False,
    software: Any = None,
) -> xr.Dataset:
    """Join all the shards of one campaign, given in any order, into the result of the whole.

    The audit of any requirements flies runs again, and so needs the `software` that flew them.
    Raises ResultError if a shard is missing, repeated, damaged or of another campaign.
    """
    shards = [shards] if isinstance(shards, str | os.PathLike | xr.Dataset) else shards
    with contextlib.nullcontext() if output is None else reserved(output, force):
        opened = [_open(shard, place) for place, shard in enumerate(shards)]
        if not opened:
            raise ResultError("name the shards to merge")
        for problem in _problems(opened):
            raise ResultError(problem)
        header = opened[0].header
        made_by = {
            name: ", ".join(sorted(found))
            for name in ("device", "backend", "backend_note")
            if (found := {str(each.header.attrs.get(name, "")) for each in opened} - {""})
        }
        whole = Partial.merge(each.part for each in sorted(opened, key=lambda each: each.shard))
        first = opened[0].part
        del opened
        scenario = with_code_of(header, software)
        dataset = _joined(header, scenario, whole)
        flown = set(map(str, diagnostics(scenario.settings, first)))  # true of that shard alone
        dataset.attrs |= made_by | {k: v for k, v in header.attrs.items() if k in _OF_THE_FLIGHT}
        notices.add(dataset, (line for line in notices.of(header) if line not in flown))
        if output is not None:
            save(dataset, output, force=force)
    notices.announce(notices.of(dataset))
    return dataset


def _joined(header: xr.Dataset, scenario: Scenario, whole: Partial) -> xr.Dataset:
    """The result of all the runs, without any metric that is newer than the shards."""
    if scenario.missing:
        lay_out(scenario)  # refuses, and says how to give the plug-in
    spelt = spellings_in(header)
    whole.rows = {respelt(name, spelt): values for name, values in whole.rows.items()}
    settings, known = scenario.settings, scenario.settings.all_metrics()
    lacking = [name for name in known if f"metric/{name}" not in whole.rows]
    judged, findings = {n for each in settings.requirements for n in (each.metric, *each.given)}, []
    if judged and judged.isdisjoint(lacking):
        layout, flown = (
            plans.layout_of(header, scenario)[0],
            str(header.attrs.get("components", "")),
        )
        if flown and have_changed(flown, components_digest(settings, layout)):
            raise ResultError(
                "your components compute other numbers than when these shards flew, so the audit "
                "cannot fly their runs again; merge with the code and the data files as they were"
            )
        findings = audit(Campaign(scenario, layout=layout), whole.rows)
    # Evidence that was never recorded is not asked for, so it must not be there as NaN.
    newer = [name for name in lacking if not known[name].yields_name]
    whole.rows |= {f"metric/{name}": np.full(len(whole.rows["run"]), np.nan) for name in newer}
    dataset = campaign_dataset(
        scenario, plans.stored_times(header, scenario), whole, "run", findings
    )
    return with_old_names(dataset.drop_vars(newer), lambda: " ".join(map(str, header)))


def _label(dataset: xr.Dataset) -> str:
    names = _SEALED + ("plan",) * ("plan" in dataset.attrs)  # version 1 has none
    return "/".join(str(dataset.attrs.get(name)) for name in names)


def _open(result: Result, place: int) -> _Opened:
    source = f"dataset {place}" if isinstance(result, xr.Dataset) else str(result)
    dataset = open_result(result, "shard")
    packed = dataset["packed"].values.tobytes() if "packed" in dataset else b""
    if (part := unpack(packed, _label(dataset))) is None:
        raise ResultError(f"{source} is damaged or was edited; fly that shard again")
    shard = Shard(int(dataset.attrs["shard"]), int(dataset.attrs["shards"]))
    none = dict.fromkeys(("run", "kept_run", "time", "byte"), slice(0))
    return _Opened(source, dataset.isel(none).copy(deep=True), shard, part)


def _problems(opened: list[_Opened]) -> Iterator[str]:
    # The odd one out is judged against the majority, wherever it stands in the list.
    kinds = [(each.header.attrs["fingerprint"], each.shard.of) for each in opened]
    usual = collections.Counter(kinds).most_common(1)[0][0]
    model, seen = opened[kinds.index(usual)], dict[int, str]()
    for each, kind in zip(opened, kinds, strict=True):
        if kind != usual:
            yield (
                f"{each.source} is of another campaign than {model.source}: "
                f"its {_difference(each.header, model.header)} differs"
            )
        elif not plans.are_alike(each.header, model.header):
            yield (
                f"{each.source} and {model.source} flew different plans; "
                "fly all shards on machines of one kind, or with one shared cache folder"
            )
        elif each.shard.number in seen:
            yield f"shard {each.shard} is repeated: {seen[each.shard.number]} and {each.source}"
        seen[each.shard.number] = each.source
    if missing := [str(number) for number in range(model.shard.of) if number not in seen]:
        listed = ", ".join(missing[:_MOST_LISTED]) + ", ..." * (len(missing) > _MOST_LISTED)
        yield (
            f"{len(missing)} of {model.shard.of} shards missing: {listed}; "
            f"fly each with --shard I/{model.shard.of}, and name them all"
        )


def _difference(one: xr.Dataset, other: xr.Dataset) -> str:
    words = {
        "software_digest": "version of the software",
        "seed": "seed",
        "scenario": "scenario or number of runs",
        "shards": "number of shards",
        "keep": "--keep",
        "mcdisp_version": "version of mcdisp",
        "jax_version": "version of JAX",
    }
    different = (word for k, word in words.items() if one.attrs.get(k) != other.attrs.get(k))
    return next(different, "version of jaxlib, or plug-in code or the data that it reads,")
