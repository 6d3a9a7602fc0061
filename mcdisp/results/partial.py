"""The results of some runs, reduced to what the dataset needs. Parts merge into a whole."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from mcdisp.engine.campaign import Flown
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.layout import Layout, Marks
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import OWN_END, SensorLog, Snapshot
from mcdisp.kernels.status import Status
from mcdisp.results.moments import Moments

Columns = dict[str, np.ndarray]

SAME_TIME = 1e-12  # of the grid's length: times closer than this differ by rounding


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

    @classmethod
    def of(cls, flown: Flown, layout: Layout, keep: int) -> "Partial":
        """Reduce a tile, keeping the histories of runs numbered below `keep`.

        One that is still on its device is reduced there, and only those histories are fetched.
        """
        count, real = len(flown.runs), flown.runs != NOMINAL
        lanes = np.flatnonzero(flown.runs < keep)  # the nominal run is among them
        counted = np.pad(real, (0, len(flown.status) - count))
        reducer = reduce if isinstance(flown.status, np.ndarray) else jax.jit(reduce)
        with np.errstate(all="ignore"), jax.enable_x64(True):  # failed runs hold anything
            given = (flown.snapshots, flown.metrics, counted, layout.marks, layout.record_times)
            rows, moments = jax.device_get(reducer(*given))
            shown = jax.tree.map(lambda array: _fetch(array, lanes), flown.snapshots)
        rows = _runs_first({name: rows[name][..., :count] for name in sorted(rows)})
        rows |= {"run": flown.runs} | {f"draw/{k}": v for k, v in flown.draws.drawn.items()}
        ends = (
            {} if OWN_END not in flown.metrics else {"end": _fetch(flown.metrics[OWN_END], lanes)}
        )
        records = _records(np, layout.marks, layout.record_times, ends.get("end"))
        histories = _histories(shown, layout.marks, *records) | ends
        histories = _runs_first(histories | {"run": flown.runs[lanes]})
        return cls(
            {name: values[real] for name, values in rows.items()},
            {name: values[real[lanes]] for name, values in histories.items()},
            moments,
            {
                name: values[real[lanes].argmin()]
                for name, values in histories.items()
                if not real.all() and name.partition("/")[0] in ("state", "series", "end")
            },
        )

    @classmethod
    def merge(cls, parts: Iterable["Partial"]) -> "Partial":
        """The parts, in the order of their runs, as one. It holds one part's moments at a time."""
        rows, kept, moments, nominal = [], [], dict[str, Moments](), Columns()
        for part in parts:
            rows.append(part.rows)
            kept.append(part.kept)
            moments = {k: moments[k].merge(m) if moments else m for k, m in part.moments.items()}
            nominal |= part.nominal
        return cls(_concatenate(rows), _concatenate(kept), moments, nominal)


def reduce(
    snapshots: Snapshot, metrics: Tree, real: Tree, marks: Marks, record_times: Tree
) -> tuple[Tree, dict[str, Moments]]:
    """Each run's metrics (..., runs), and the statistics of the `real` ones, in NumPy or JAX."""
    xp: Any = snapshots.status.__array_namespace__()
    status = snapshots.status[-1]
    ok, alive = status == Status.OK.value, snapshots.status[marks.records] == Status.OK.value
    error = snapshots.estimate_rtn - snapshots.state_rtn
    series: dict[str, Any] = {
        "state": snapshots.state_rtn,
        "nav_error": error,
        "filter_variance": snapshots.variance,
        "nees": snapshots.nees[:, None],
        "delta_v": snapshots.delta_v[:, None],
        **{f"series/{name}": values for name, values in (snapshots.series or {}).items()},
    }
    places, flying = _records(xp, marks, record_times, metrics.get(OWN_END))
    counted = ok & real & flying

    def over_runs(values: Any) -> Moments:
        if OWN_END in metrics:
            return Moments.of(values[places], counted)
        return Moments(*(part[places] for part in Moments.of(values, counted)))

    moments = {name: over_runs(values) for name, values in series.items()}
    if snapshots.logs:
        moments["nis"] = _nis_moments(xp, snapshots.logs, marks, places, counted)

    finals = {f"metric/{name}": values for name, values in metrics.items()}
    finals |= {"final_state": snapshots.state_rtn[-1], "final_nav_error": error[-1]}
    finals |= {f"series/{name}": values[-1] for name, values in (snapshots.series or {}).items()}
    if snapshots.impulse_rtn is not None:
        finals["burns"] = snapshots.impulse_rtn[marks.burns]
    rows = {name: xp.where(ok, values, np.nan) for name, values in finals.items()}
    failed = xp.minimum(alive.sum(axis=0), len(record_times) - 1)  # perhaps after the last record
    rows["failure_time"] = xp.where(ok, np.nan, record_times[failed])
    return rows | {"status": status.astype(np.int8)}, moments


def _records(xp: Any, marks: Marks, record_times: Tree, ends: Tree) -> tuple[Tree, Tree]:
    """The stop of each record, and whether each run is in it (records, runs), given their ends."""
    if ends is None:
        return marks.records, True
    flying = xp.append(record_times, 0.0)[:, None] <= ends + SAME_TIME * record_times[-1]
    return xp.append(marks.records, len(marks.stops) - 1), flying


def _fetch(array: Any, lanes: np.ndarray) -> np.ndarray:
    if not len(lanes):
        return np.empty((*array.shape[:-1], 0), array.dtype)
    return np.asarray(array[..., : lanes[-1] + 1])[..., lanes]


def _histories(snapshots: Snapshot, marks: Marks, places: Tree, flying: Tree) -> Columns:
    """(records, ..., runs). NaN once a run has failed or ended, or if a sensor had nothing new."""
    alive = (snapshots.status[places] == Status.OK) & flying
    histories = {
        "state": (snapshots.state_rtn[places], alive),
        "estimate": (snapshots.estimate_rtn[places], alive),
        "command": (snapshots.command_rtn[places], alive),
        "delta_v": (snapshots.delta_v[places, None], alive),
    }
    for name, values in (snapshots.series or {}).items():
        histories[f"series/{name}"] = (values[places], alive)
    for k, log in enumerate(snapshots.logs):
        shown, fresh = _news(np, log, marks, places)
        for name in ("value", "prefit", "postfit"):
            histories[f"{name}/{k}"] = (getattr(log, name)[shown], alive & fresh)
    return {name: np.where(on[:, None], values, np.nan) for name, (values, on) in histories.items()}


def _news(xp: Any, log: SensorLog, marks: Marks, places: Tree) -> tuple[Any, Any]:
    """The stop whose log each record shows, and whether that is newer than the record before."""
    places = xp.maximum(places, 1)  # the first record shows the fix made at t = 0
    return places, log.step[places] >= xp.pad(marks.stops[places[:-1]], (1, 0))[:, None]


def _nis_moments(
    xp: Any, logs: Sequence[SensorLog], marks: Marks, places: Tree, counted: Any
) -> Moments:
    """Of the NIS summed over the sensors that reported, and of its degrees of freedom."""
    nis, freedom = 0.0, 0
    for log in logs:
        shown, fresh = _news(xp, log, marks, places)
        nis += xp.where(fresh, log.nis[shown], 0.0)
        freedom += fresh * log.value.shape[1]
    return Moments.of(xp.stack([nis, freedom], axis=1), counted & (freedom > 0))


def _runs_first(columns: Columns) -> Columns:
    return {name: np.moveaxis(values, -1, 0) for name, values in columns.items()}


def _concatenate(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
