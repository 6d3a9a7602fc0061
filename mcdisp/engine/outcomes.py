"""What a flight returns of a run: how it ended, its part in the statistics, and any history."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.kernel.outputs import Kept, Sample
from mcdisp.engine.layout import Layout
from mcdisp.engine.rollout import Blocks, Metrics, fly_run
from mcdisp.kernels.closed_loop import ClosedLoop
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import OWN_END, Snapshot
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams

SAME_TIME = 1e-12  # of the grid's length: times closer than this differ by rounding


class Records(NamedTuple):
    """Which snapshots the records show. Arrays are (records,).

    Where runs end at times of their own, a record holds only those that have not ended before it,
    and one more record has every run at its end.
    """

    states: Any  # the snapshot of each
    logs: Any  # the one whose sensors' logs it shows: the first record has the fix made at t = 0
    news: Any  # the first step whose reading is newer than the record before
    earliest_end: Any  # s, of a run that is in it

    @classmethod
    def of(cls, layout: Layout) -> "Records":
        """With snapshots counted by the layout's stops."""
        stops, states, times = layout.marks.stops, layout.marks.records, layout.record_times
        earliest_end = times - SAME_TIME * times[-1]
        if layout.timeline.earliest_end is not None:
            states, earliest_end = np.append(states, len(stops) - 1), np.append(earliest_end, 0.0)
        logs = np.maximum(states, 1)
        return cls(states, logs, np.pad(stops[logs[:-1]], (1, 0)), earliest_end)


class Rows(NamedTuple):
    """Which blocks' snapshots are of use. Only the count of blocks, and of burns, sets a shape."""

    is_stop: Any  # (blocks,)
    last: Any
    burns: Any  # (burns,)
    records: Records  # (blocks + 2,), filled up with records that no run is in

    @classmethod
    def of(cls, layout: Layout, blocks: Blocks) -> "Rows":
        """For a layout that is flown in these blocks."""
        rows, count = blocks.rows(layout.marks.stops).astype(np.int32), len(blocks.ends)
        states, logs, news, earliest_end = Records.of(layout)
        spare = (0, max(count + 2 - len(states), 0))
        whole = (np.pad(each, spare) for each in (rows[states], rows[logs], news.astype(np.int32)))
        records = Records._make((*whole, np.pad(earliest_end, spare, constant_values=np.inf)))
        return cls(np.isin(np.arange(count), rows), rows[-1], rows[layout.marks.burns], records)


class Role(NamedTuple):
    """What is asked of a run. All are booleans."""

    is_possible: Any  # whether its draws are within their parameters' bounds
    is_counted: Any  # in the statistics, unless it fails
    is_kept: Any  # with its history


class Outcome(NamedTuple):
    """One run's."""

    history: Kept  # its snapshots (blocks, ...)
    metrics: Metrics
    status: Array
    sound_stops: Array  # how many it reached before any failure
    finals: dict[str, Array]  # vectors at its end, and its burns (burns, 3)
    samples: dict[str, Sample]  # at each record


def fly_outcome(
    loop: ClosedLoop, streams: Streams, blocks: Blocks, rows: Rows, role: Role
) -> Outcome:
    """Fly one run. If it fails it is left out of the statistics at every record."""
    snapshots, metrics = fly_run(loop, streams, blocks)
    status, sound_stops = _first_failure(snapshots.status, rows.is_stop, role.is_possible)
    vectors = _vectors(_row(snapshots, rows.last))
    finals = {f"final_{name}": vectors[name] for name in ("state", "nav_error")}
    finals |= {name: values for name, values in vectors.items() if name.startswith("series/")}
    if snapshots.impulse_rtn is not None:
        finals["burns"] = jax.lax.map(lambda row: _row(snapshots.impulse_rtn, row), rows.burns)
    is_counted = role.is_counted & (status == Status.OK.value)
    end = metrics.get(OWN_END, np.finfo(float).max)

    def sample(record: Records) -> dict[str, Sample]:
        counted = is_counted & (record.earliest_end <= end)
        vectors = _vectors(_row(snapshots, record.states))
        samples = {name: Sample(values, counted) for name, values in vectors.items()}
        if logs := _row(snapshots.logs, record.logs):
            # The NIS summed over the sensors that reported, and its degrees of freedom.
            both = sum(
                jnp.where(log.step >= record.news, jnp.stack([log.nis, 1.0 * len(log.value)]), 0.0)
                for log in logs
            )
            samples["nis"] = Sample(both, counted & (jnp.asarray(both)[1] > 0))
        return samples

    samples = jax.lax.map(sample, rows.records)
    return Outcome(Kept(role.is_kept, snapshots), metrics, status, sound_stops, finals, samples)


def _row(stacks: Tree, row: Array) -> Tree:
    return jax.tree.map(
        lambda a: jax.lax.dynamic_index_in_dim(a, row, 0, False, allow_negative_indices=False),
        stacks,
    )


def _vectors(snapshot: Snapshot) -> dict[str, Array]:
    """Those of which a campaign has the mean and the covariance at each record."""
    return {
        "state": snapshot.state_rtn,
        "nav_error": snapshot.estimate_rtn - snapshot.state_rtn,
        "filter_variance": snapshot.variance,
        "nees": snapshot.nees[None],
        "delta_v": snapshot.delta_v[None],
        **{f"series/{name}": values for name, values in (snapshot.series or {}).items()},
    }


def _first_failure(statuses: Array, is_stop: Array, is_possible: Array) -> tuple[Array, Array]:
    """A run's status, and its sound stops. Once not finite, it may go on to meet other failures."""

    def stop(carried: tuple[Array, Array], block: tuple[Array, Array]) -> Tree:
        (status, count), (own, counts) = carried, block
        status = jnp.where(counts & (status == Status.OK.value), own, status)
        return (status, count + (counts & (status == Status.OK.value))), None

    first = jnp.where(is_possible, np.int32(Status.OK), np.int32(Status.IMPOSSIBLE_DRAW))
    return jax.lax.scan(stop, (first, jnp.int32(0)), (statuses, is_stop))[0]
