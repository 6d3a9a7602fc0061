"""Verdicts on phases that runs leave early, time out of, or never fly."""

import math

import numpy as np
import pytest

import mcdisp
from support import drift

RUNS = 60
OUT = {"name": "out", "kind": "burn", "delta_v": [0, 0, 0.01], "duration": 50}


def scenario(*requirements, **changes):
    """Runs stay within 1 m of their first range. Those beyond 100 m abort in `middle`.

    The rest time out of `gate` if beyond 90 m.
    """
    near = [{"signal": "range", "max": 90}]
    far = [{"signal": "range", "min": 100}]
    tables = {
        "runs": RUNS,
        "time": {"step": 10},
        "chaser.position": [0, -100, 0],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 15, 0]}},
        "phases": [
            {"name": "first", "kind": "coast", "duration": 20},
            {"name": "middle", "kind": "hold", "to": [0, -100, 0], "duration": 40},
            {"name": "gate", "kind": "coast", "duration": 30, "until": near},
        ],
        "control": {"kind": "pd", "natural_frequency": 1e-4, "damping": 1},
        "aborts": [{"name": "far", "when": far, "during": ["middle"], "phases": [OUT]}],
        "requirements": [each | {"probability": 0.9} for each in requirements],
    }
    return drift(tables | changes)


def judged(*requirements, **changes):
    result = mcdisp.run(scenario(*requirements, **changes))
    return result, mcdisp.verify(result)["requirements"][0]


def groups(result):
    """Which runs abort, time out and clear the gate, from their draws alone."""
    start = np.abs(result.draw_chaser_position.values[:, 1])
    aborts, clears = start >= 100, start <= 90
    assert aborts.any() and clears.any() and not (aborts | clears).all()
    return {"abort": aborts, "time out": ~aborts & ~clears, "clear": clears}


@pytest.mark.parametrize(
    ("metric", "given", "doubted"),
    [
        ("delta_v_first", {}, []),
        ("delta_v_middle", {}, ["abort"]),
        ("miss_distance_middle", {}, ["abort"]),
        ("min_range_middle", {}, ["abort"]),
        ("end_time_middle", {}, ["abort"]),
        ("delta_v_middle", {"aborted": 0}, []),
        ("delta_v_middle", {"aborted": 1}, []),
        ("delta_v_gate", {}, ["abort"]),
        ("delta_v_gate", {"aborted": 1}, ["abort"]),
        ("end_time_gate", {"aborted": 0}, ["time out"]),
        ("end_time_gate", {"aborted": 0, "timed_out_gate": 0}, []),
        ("end_time_gate", {"timed_out_gate": 1}, []),
        ("delta_v_out", {}, ["time out", "clear"]),
        ("delta_v_out", {"aborted_far": 1}, []),
    ],
)
def test_only_runs_that_finish_a_phase_pass_on_it(metric, given, doubted):
    result, verdict = judged({"metric": metric, "max": 1e3, "given": given})
    expected = sum(groups(result)[name].sum() for name in doubted)
    assert result.requirement_unresolved.item() == expected and verdict["failures"] == 0
    assert bool(verdict["doubt"]) == bool(doubted)
    assert not (doubted and verdict["verified"])


def test_a_time_out_that_aborts_meets_no_deadline():
    phases = [{"name": "gate", "kind": "coast", "duration": 30, "on_timeout": "no_go"}]
    phases[0]["until"] = [{"signal": "range", "max": 1}]
    changes = {"phases": phases, "aborts": [{"name": "no_go", "phases": [OUT]}], "control": None}
    result, verdict = judged(
        {"metric": "end_time_gate", "max": 1e3}, {"metric": "delta_v", "max": 1}, **changes
    )
    assert result.requirement_unresolved[0] == RUNS and "timed out" in verdict["doubt"]
    assert "every run that passes it aborts" in str(mcdisp.verify(result)["warnings"])
    for table in (
        {"metric": "timed_out_gate", "max": 0, "given": {"aborted": 0}},
        {"metric": "aborted_no_go", "max": 0, "given": {"aborted": 0}},
        {"metric": "aborted", "max": 1},
    ):
        assert "no value of" in str(scenario(table, **changes).warnings)


def test_a_range_is_doubted_both_for_an_abort_and_for_the_methods_error():
    plain, _ = judged({"metric": "min_range_middle", "min": 1})
    nearest = plain.isel(run=int(np.argmin(plain.min_range_middle.values)))
    limit = (nearest.min_range_middle - nearest.path_error / 2).item()
    result, verdict = judged({"metric": "min_range_middle", "min": limit})
    assert result.requirement_unresolved.item() == groups(result)["abort"].sum() + 1
    assert "an abort came" in verdict["doubt"] and "method's own error" in verdict["doubt"]


def test_rare_doubts_the_same_runs():
    flights = 4000
    found = mcdisp.rare(scenario({"metric": "delta_v_middle", "max": 1e3}), flights)
    verdict = mcdisp.verify(found)["requirements"][0]
    assert not verdict["verified"] and "the end of the phase 'middle'" in verdict["doubt"]
    # Half of them abort. The first level has at least a tenth of the flights.
    assert found.unresolved_probability.item() == pytest.approx(
        0.5, abs=2 / math.sqrt(flights / 10)
    )


def test_a_volume_is_not_verified_for_a_phase_that_no_run_flies():
    safety = {"keep_out_radius": 10, "during": ["first", "gate"]}
    margin = {"metric": "keep_out_margin", "min": 0}
    result, verdict = judged(margin, safety=safety)
    assert verdict["runs"] == verdict["exposed"] == RUNS - groups(result)["abort"].sum()
    assert judged(margin, safety=safety, **{"chaser.position": [0, -70, 0]})[1]["verified"]
    result, verdict = judged(margin, safety=safety, **{"chaser.position": [0, -300, 0]})
    assert result.aborted.all() and not verdict["verified"]
    assert "flies the phase 'gate'" in verdict["doubt"]
