"""The results of some runs, reduced to what the dataset needs. Parts merge into a whole."""

import dataclasses
from collections.abc import Iterable, Sequence

import jax
import numpy as np

from mcdisp.compile.kernel.outputs import Sample
from mcdisp.engine.campaign import Flown
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.layout import Layout
from mcdisp.engine.outcomes import Records
from mcdisp.kernels.records import OWN_END, Snapshot
from mcdisp.kernels.status import Status
from mcdisp.results.moments import Moments

Columns = dict[str, np.ndarray]


@dataclasses.dataclass
class Partial:
    """Its size grows with runs plus records, never with their product, kept runs aside.

    Keys are `group/name` where they hold a scenario's own names.

    Where runs end at times of their own, a record holds only those that have not ended before it,
    and one more record has every run at its end.
    """

    rows: Columns  # (runs, ...), for every run; "run" holds their numbers
    kept: Columns  # (kept runs, records, ...); "run" likewise
    moments: dict[str, Moments]  # over the runs that did not fail
    nominal: Columns  # empty unless the nominal run is among these
    # The run, the time (s) and the cause of each failure of external software.
    software_failures: list[tuple[int, float, str]] = dataclasses.field(default_factory=list)
    warnings: tuple[str, ...] = ()  # of that software

    @classmethod
    def of(cls, flown: Flown, layout: Layout, keep: int) -> "Partial":
        """Reduce a tile, keeping the histories of runs numbered below `keep`."""
        real, records = flown.runs != NOMINAL, Records.of(layout)
        lanes = np.flatnonzero(flown.runs < keep)  # the nominal run is among them
        rows = _runs_first(_rows(flown, layout))
        rows |= {"run": flown.runs} | {f"draw/{k}": v for k, v in flown.draws.drawn.items()}
        ends = {"end": flown.metrics[OWN_END][lanes]} if OWN_END in flown.metrics else {}
        shown = jax.tree.map(lambda array: array[..., lanes], flown.snapshots)
        histories = _histories(shown, records, ends.get("end")) | ends
        histories = _runs_first(histories | {"run": flown.runs[lanes]})
        moments = {
            name: _moments(each, len(records.states)) for name, each in flown.samples.items()
        }
        found = flown.software_failures.items()
        failures = [(int(flown.runs[k]), *each) for k, each in found if real[k]]
        nominal_failure = (
            f"software: it failed in the nominal run, at {time:g} s: {cause}"
            for k, (time, cause) in found
            if not real[k]
        )
        return cls(
            {name: values[real] for name, values in rows.items()},
            {name: values[real[lanes]] for name, values in histories.items()},
            moments,
            {
                name: values[real[lanes].argmin()]
                for name, values in histories.items()
                if not real.all() and name.partition("/")[0] in ("state", "series", "end")
            },
            failures,
            (*flown.warnings, *nominal_failure),
        )

    @classmethod
    def merge(cls, parts: Iterable["Partial"]) -> "Partial":
        """The parts, in the order of their runs, as one. It holds one part's moments at a time."""
        rows, kept, moments, nominal = [], [], dict[str, Moments](), Columns()
        failures, warnings = [], dict[str, None]()
        for part in parts:
            failures += part.software_failures
            warnings |= dict.fromkeys(part.warnings)
            rows.append(part.rows)
            kept.append(part.kept)
            moments = {k: moments[k].merge(m) if moments else m for k, m in part.moments.items()}
            nominal |= part.nominal
        return cls(_concatenate(rows), _concatenate(kept), moments, nominal, failures, (*warnings,))


def _rows(flown: Flown, layout: Layout) -> Columns:
    """(..., runs): what every run reports, which is NaN if it fails."""
    ok, times = flown.status == Status.OK.value, layout.record_times
    finals = flown.finals | {f"metric/{name}": values for name, values in flown.metrics.items()}
    rows = {name: np.where(ok, values, np.nan) for name, values in finals.items()}
    failed = np.searchsorted(layout.marks.records, flown.sound_stops)  # perhaps after the last
    rows["failure_time"] = np.where(ok, np.nan, times[np.minimum(failed, len(times) - 1)])
    return dict(sorted((rows | {"status": flown.status.astype(np.int8)}).items()))


def _moments(sample: Sample, records: int) -> Moments:
    """A CPU's kernel has summed a sample already. An accelerator sums its own."""
    if sample.counted is None:
        sums = sample.values
    elif sample.values.device.platform == "cpu":  # in less time than XLA would take to compile it
        with np.errstate(all="ignore"):  # failed runs hold anything
            sums = Moments.of(*(np.asarray(part)[:records] for part in sample))
    else:
        with jax.enable_x64(True):
            sums = jax.jit(Moments.of)(*sample)
    return Moments(*(np.asarray(part)[:records] for part in sums))


def _histories(snapshots: Snapshot, records: Records, ends: np.ndarray | None) -> Columns:
    """(records, ..., runs). NaN once a run has failed or ended, or if a sensor had nothing new."""
    places = records.states
    alive = snapshots.status[places] == Status.OK
    if ends is not None:
        alive &= records.earliest_end[:, None] <= ends
    histories = {
        "state": (snapshots.state_rtn[places], alive),
        "estimate": (snapshots.estimate_rtn[places], alive),
        "command": (snapshots.command_rtn[places], alive),
        "delta_v": (snapshots.delta_v[places, None], alive),
    }
    for name, values in (snapshots.series or {}).items():
        histories[f"series/{name}"] = (values[places], alive)
    for k, log in enumerate(snapshots.logs):
        fresh = alive & (log.step[records.logs] >= records.news[:, None])
        for name in ("value", "prefit", "postfit"):
            histories[f"{name}/{k}"] = (getattr(log, name)[records.logs], fresh)
    return {name: np.where(on[:, None], values, np.nan) for name, (values, on) in histories.items()}


def _runs_first(columns: Columns) -> Columns:
    return {name: each.transpose(-1, *range(each.ndim - 1)) for name, each in columns.items()}


def _concatenate(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
