"""The results of some runs, reduced to what the dataset needs. Parts merge into a whole."""

import dataclasses
from collections.abc import Iterable, Sequence

import jax
import numpy as np

from mcdisp.engine.campaign import Flown
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.layout import Layout
from mcdisp.kernels.records import SensorLog
from mcdisp.kernels.status import Status
from mcdisp.results.moments import Moments

Columns = dict[str, np.ndarray]


@dataclasses.dataclass
class Partial:
    """Its size grows with runs plus records, never with their product, kept runs aside.

    Keys are `group/name` where they hold a scenario's own names.
    """

    rows: Columns  # (runs, ...), for every run; "run" holds their numbers
    kept: Columns  # (kept runs, records, ...); "run" likewise
    moments: dict[str, Moments]  # over the runs that did not fail
    nominal: Columns  # empty unless the nominal run is among these

    @classmethod
    def of(cls, flown: Flown, layout: Layout, keep: int) -> "Partial":
        """Reduce a tile, keeping the histories of runs numbered below `keep`."""
        marks, real = layout.marks, flown.runs != NOMINAL
        ok = flown.status == Status.OK
        records = jax.tree.map(lambda array: array[marks.records], flown.snapshots)
        alive = records.status == Status.OK
        logs, fresh = _logs(flown, layout)
        with np.errstate(all="ignore"):  # failed runs hold anything
            error = records.estimate_rtn - records.state_rtn
            series = {
                "state": records.state_rtn,
                "nav_error": error,
                "filter_variance": records.variance,
                "nees": records.nees[:, None],
                "delta_v": records.delta_v[:, None],
            }
            moments = {name: Moments.of(values, ok & real) for name, values in series.items()}
            if logs:
                moments["nis"] = _nis_moments(logs, fresh, ok & real)

        finals = {f"metric/{name}": values for name, values in flown.metrics.items()}
        finals |= {"final_state": records.state_rtn[-1], "final_nav_error": error[-1]}
        if flown.snapshots.impulse_rtn is not None:
            finals["burns"] = np.asarray(flown.snapshots.impulse_rtn)[marks.burns]
        rows = {name: np.where(ok, values, np.nan) for name, values in finals.items()}
        rows |= {"run": flown.runs, "status": flown.status.astype(np.int8)}
        rows["failure_time"] = np.where(ok, np.nan, layout.record_times[alive.argmin(axis=0)])
        rows = _runs_first(rows) | {f"draw/{k}": v for k, v in flown.draws.drawn.items()}

        kept = real & (flown.runs < keep)
        histories = {
            "state": (records.state_rtn, alive),
            "estimate": (records.estimate_rtn, alive),
            "command": (records.command_rtn, alive),
            "delta_v": (records.delta_v[:, None], alive),
        }
        for k, log in enumerate(logs):
            for name in ("value", "prefit", "postfit"):
                histories[f"{name}/{k}"] = (getattr(log, name), alive & fresh[k])
        kept_columns = {
            name: np.where(shown[:, None, kept], values[..., kept], np.nan)
            for name, (values, shown) in histories.items()
        }
        nominal = {}
        if not real.all():
            lane = real.argmin()
            nominal["state"] = np.where(alive[:, None, lane], records.state_rtn[..., lane], np.nan)
        return cls(
            {name: values[real] for name, values in rows.items()},
            _runs_first(kept_columns | {"run": flown.runs[kept]}),
            moments,
            nominal,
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


def _logs(flown: Flown, layout: Layout) -> tuple[list[SensorLog], list[np.ndarray]]:
    """Each sensor's log at the records, and whether it is newer than the record before."""
    marks = layout.marks
    places = np.maximum(marks.records, 1)  # the first record shows the fix made at t = 0
    done_before = np.append(0, marks.stops[places[:-1]])
    logs = [jax.tree.map(lambda array: array[places], log) for log in flown.snapshots.logs]
    return logs, [np.asarray(log.step) >= done_before[:, None] for log in logs]


def _nis_moments(logs: list[SensorLog], fresh: list[np.ndarray], counted: np.ndarray) -> Moments:
    """Of the NIS summed over the sensors that reported, and of its degrees of freedom."""
    pairs = list(zip(logs, fresh, strict=True))
    nis = np.sum([np.where(new, log.nis, 0.0) for log, new in pairs], axis=0)
    freedom = np.sum([new * log.value.shape[1] for log, new in pairs], axis=0)
    return Moments.of(np.stack([nis, freedom], axis=1), counted & (freedom > 0))


def _runs_first(columns: Columns) -> Columns:
    return {name: np.moveaxis(values, -1, 0) for name, values in columns.items()}


def _concatenate(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
