"""Refusing, before any flying, a campaign whose result would not fit in memory or on the disk."""

import shutil
from pathlib import Path

import numpy as np

from mcdisp.engine.layout import Layout
from mcdisp.errors import InputError
from mcdisp.execution.job import Job, count_runs
from mcdisp.memory import in_words, memory_bytes
from mcdisp.scenario.document.dispersed import Dispersed

_MEMORY_SHARE = 0.75  # the rest is for JAX, the tiles under way and other programs
_STATISTICS_PER_RECORD = 150
_FILE_OVERHEAD = 300_000  # bytes
_WORKER_BYTES = 300e6  # Python, JAX and a compiled loop


def result_bytes(job: Job, layout: Layout) -> tuple[int, int]:
    """About how large the job's dataset will be: without the kept histories, and those alone."""
    settings, records = job.scenario.settings, len(layout.record_times)
    draws = sum(np.size(Dispersed.find(settings, path).nominal) for path in settings.dispersions)
    per_run = 14 + len(settings.all_metrics()) + 3 * len(layout.marks.burns) + draws
    per_record = 16 + 3 * sum(len(sensor.channels()) for sensor in settings.sensors.values())
    vehicles = len(settings.vehicle_names()) * settings.has_fleet
    per_run += vehicles * 12 + len(settings.all_metrics()) * settings.has_fleet  # some stand twice
    per_record += vehicles * 13
    numbers = count_runs(job.span) * per_run + records * (_STATISTICS_PER_RECORD + 30 * vehicles)
    return 8 * numbers, 8 * count_runs(job.span, job.keep) * records * per_record


def check_capacity(
    job: Job, layout: Layout, output: Path | None, sharded: bool, saved_runs: int = 0
) -> None:
    """Raise InputError, with the size needed, if the result cannot be held or written."""
    rest, histories = result_bytes(job, layout)
    size = rest + histories
    mend = "fly fewer runs"
    if histories > rest:
        kept = count_runs(job.span, job.keep)
        mend = (
            f"the histories of {kept:,} runs take {in_words(histories)}, so --keep fewer or record "
            "less often (`mcdisp replay` gives any run's history later)"
        )
    # The parts and their concatenation are held together, and a shard holds its data twice.
    copies = 1 + sharded
    if (needed := 2 * copies * size) > (room := _MEMORY_SHARE * memory_bytes()):
        raise InputError(
            f"this result would need {in_words(needed)} of memory, and there is room for "
            f"{in_words(room)}; {mend}"
        )
    if output is not None:
        unsaved = 1 - saved_runs / count_runs(job.span)
        needed = int((copies + unsaved) * size) + _FILE_OVERHEAD
        disk = shutil.disk_usage(output.absolute().parent)
        if disk.total and needed > disk.free:  # some network file systems report no size
            raise InputError(
                f"cannot write {output}: with its checkpoints it would need {in_words(needed)}, "
                f"and the disk has {in_words(disk.free)} free. Make room; or {mend}"
            )


def check_workers(workers: int) -> None:
    """Raise InputError if this machine cannot hold so many worker processes."""
    if (needed := workers * _WORKER_BYTES) > (room := memory_bytes()):
        raise InputError(
            f"{workers:,} workers would need {in_words(needed)} of memory, and there is "
            f"{in_words(room)}; start fewer, or join a larger cluster with --scheduler"
        )
