"""Flights of like lengths share a program, and the room to spare in its tables changes nothing."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcdisp
from mcdisp.compile import stored
from mcdisp.compile.kernel import native
from mcdisp.engine import expansion
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.layout import lay_out
from mcdisp.engine.padding import capacity, padded, padded_span
from mcdisp.engine.rollout import Blocks
from mcdisp.kernels.dynamics.linear.base import Propagator
from mcdisp.kernels.dynamics.linear.hcw import Hcw
from support import closed_loop, drift, traces

MEAN_MOTION = np.sqrt(3.986004418e14 / 7e6**3)


@given(st.floats(1e-3, 1e3), st.floats(1, 5e6))
def test_the_room_to_spare_is_bounded(step, nodes):
    assert nodes * step <= padded_span(nodes * step, step) <= max(2 * nodes + 2, 33) * step
    assert (rows := int(nodes) + 2) <= capacity(rows, 1, nodes * step, step) <= 2.4 * rows + 48


def test_idle_rows_follow_the_last_step():
    layout = lay_out(drift({"time.duration": 1005}))
    exact, wide = layout.timeline, padded(layout.timeline, layout.span)
    assert wide.steps == exact.steps == wide.is_last.argmax() + 1 < len(wide.node)
    assert np.array_equal(wide.ticks.dt[: exact.steps], exact.ticks.dt)
    assert set(wide.end_times[exact.steps - 1 :]) == {1005}


def test_another_duration_traces_nothing_and_is_flown():
    changes = {"chaser.position": [0, 0, 10]}
    mcdisp.run(drift(changes))
    for duration in (700, 1230):
        with traces() as found:
            result = mcdisp.run(drift(changes | {"time.duration": duration}))
        assert not found
        assert result["time"][-1] == duration
        wanted = 10 * np.cos(MEAN_MOTION * result["time"].values)
        assert result["position"][0, :, 2].values == pytest.approx(wanted, abs=1e-8)


def test_a_far_longer_flight_has_the_same_machine_code():
    mcdisp.run(closed_loop({"phases.approach.duration": 1400}), runs=1)
    kernels = set(native._loaded)
    mcdisp.run(closed_loop({"phases.approach.duration": 2900}), runs=1)
    assert set(native._loaded) == kernels


def test_a_long_flight_computes_what_a_short_one_looks_up(x64):
    grid = lay_out(drift()).timeline
    long = grid.replace(is_tabulated=False)
    tables = [Propagator.of(Hcw(MEAN_MOTION), each) for each in (grid, long)]
    assert sum(np.size(leaf) for leaf in jax.tree.leaves(tables[1])) < 3 * long.steps
    short, computed = (each.advance(grid.tick(7), np.arange(6.0), np.ones(3)) for each in tables)
    assert np.asarray(computed) == pytest.approx(np.asarray(short), 1e-14)


def test_only_a_few_runs_of_a_long_flight_go_without_tables():
    long = drift({"time.step": 0.005, "runs": 1})
    layout = lay_out(long)
    assert not Blueprint.of(long.settings, layout).timeline.is_tabulated
    assert Blueprint.of(long.set({"runs": 100}).settings, layout).timeline.is_tabulated


def test_what_cannot_fit_is_refused_before_it_flies(monkeypatch):
    stored.forget()
    monkeypatch.setattr(stored, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(stored, "memory_bytes", lambda: 500_000)
    with pytest.raises(mcdisp.InputError, match=r"100 steps do not fit in memory .* --tile"):
        mcdisp.run(drift())


def test_a_field_is_expanded_once_for_each_track(monkeypatch):
    made, tabulate = [], expansion._tabulate
    monkeypatch.setattr(expansion, "_tabulate", lambda *x: made.append(1) or tabulate(*x))
    field = {"environment": {"gravity": {"degree": 3}}, "time.epoch": "2026-01-01T00:00:00"}

    def positions(changes):
        scenario = drift(field | changes)
        return Blueprint.of(scenario.settings, lay_out(scenario)).expansion.values[:, :3]

    first = positions({})
    expansion._tables.clear()
    made.clear()
    assert np.array_equal(positions({"chaser.position": [0, 5, 0], "time.duration": 900}), first)
    assert not made
    higher = positions({"target.orbit.a": "7100 km"})
    assert np.linalg.norm(higher[0]) == pytest.approx(7.1e6, 1e-9)


@pytest.mark.parametrize("changes", [{}, {"time.record_every": 10}, {"time.record_every": 70}])
def test_the_durations_of_an_octave_have_one_size(changes):
    def sizes(duration):
        layout = lay_out(drift(changes | {"time.duration": duration}))
        blocks = Blocks.of(layout).padded(layout)
        return len(padded(layout.timeline, layout.span).node), len(blocks.ends), blocks.length

    assert len({sizes(duration) for duration in (645, 700, 999, 1000, 1231, 1280)}) == 1
