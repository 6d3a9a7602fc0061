"""Shards: parts of a campaign flown by separate commands, and joined afterwards."""

import collections
import contextlib
import os
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcdisp import compiler
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.errors import ResultError
from mcdisp.execution.job import Job, Shard
from mcdisp.files import PathLike, claim
from mcdisp.results.dataset import campaign_dataset, variable
from mcdisp.results.packing import pack, unpack
from mcdisp.results.partial import Partial
from mcdisp.results.storage import Result, open_result, save, scenario_of

_SEALED = ("fingerprint", "shard", "shards", "scenario")  # attributes that the checksum covers
_MOST_LISTED = 10


def shard_dataset(job: Job, layout: Layout, part: Partial) -> xr.Dataset:
    """The dataset of a shard's own runs, which also carries them in the form that merges."""
    dataset = campaign_dataset(job.scenario, layout, part, "shard")
    dataset = dataset.drop_dims("requirement", errors="ignore")  # verdicts need all the runs
    dataset.attrs |= {
        "shard": job.shard.number,
        "shards": job.shard.of,
        "keep": job.keep,
        "fingerprint": job.fingerprint,
    }
    packed = np.frombuffer(pack(part, _label(dataset)), np.uint8)
    return dataset.assign(packed=variable("byte", packed, "1", "what `mcdisp merge` reads"))


class _Opened(NamedTuple):
    source: str
    header: xr.Dataset  # the attributes alone
    shard: Shard
    part: Partial
    burn_times: np.ndarray  # s


def merge(
    shards: Iterable[Result], *, output: PathLike | None = None, force: bool = False
) -> xr.Dataset:
    """Join all the shards of one campaign, given in any order, into the result of the whole.

    Raises ResultError if one is missing, repeated, damaged or of another campaign.
    """
    shards = [shards] if isinstance(shards, str | os.PathLike | xr.Dataset) else shards
    with contextlib.nullcontext() if output is None else claim(output, force):
        opened = [_open(shard, place) for place, shard in enumerate(shards)]
        if not opened:
            raise ResultError("name the shards to merge")
        for problem in _problems(opened):
            raise ResultError(problem)
        header = opened[0].header
        devices = sorted({str(each.header.attrs["device"]) for each in opened})
        whole = Partial.merge(each.part for each in sorted(opened, key=lambda each: each.shard))
        del opened
        compiler.use_disk_cache()
        scenario = scenario_of(header)
        dataset = campaign_dataset(scenario, lay_out(scenario), whole, "run")
        dataset.attrs |= {"device": ", ".join(devices), "jax_version": header.attrs["jax_version"]}
        if output is not None:
            save(dataset, output, force=force)
    return dataset


def _label(dataset: xr.Dataset) -> str:
    return "/".join(str(dataset.attrs.get(name)) for name in _SEALED)


def _open(result: Result, place: int) -> _Opened:
    source = f"dataset {place}" if isinstance(result, xr.Dataset) else str(result)
    dataset = open_result(result, "shard")
    flown_by, ours = dataset.attrs["mcdisp_version"], metadata.version("mcdisp")
    if flown_by != ours:
        raise ResultError(f"{source} was flown by mcdisp {flown_by}; this is {ours}")
    packed = dataset["packed"].values.tobytes() if "packed" in dataset else b""
    if (part := unpack(packed, _label(dataset))) is None:
        raise ResultError(f"{source} is damaged or was edited; fly that shard again")
    shard = Shard(int(dataset.attrs["shard"]), int(dataset.attrs["shards"]))
    burn_times = np.asarray(dataset.get("burn_time", ()))
    return _Opened(source, xr.Dataset(attrs=dataset.attrs), shard, part, burn_times)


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
        elif not _same_dates(each.burn_times, model.burn_times):
            yield (
                f"{each.source} and {model.source} flew different plans of burns; "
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


def _same_dates(one: np.ndarray, other: np.ndarray) -> bool:
    """Where two plans cost the same, a machine's rounding can decide between them."""
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=0.1)


def _difference(one: xr.Dataset, other: xr.Dataset) -> str:
    words = {
        "seed": "seed",
        "scenario": "scenario or number of runs",
        "shards": "number of shards",
        "keep": "--keep",
        "jax_version": "version of JAX",
    }
    different = (word for name, word in words.items() if one.attrs[name] != other.attrs[name])
    return next(different, "version of jaxlib, or plug-in code,")
