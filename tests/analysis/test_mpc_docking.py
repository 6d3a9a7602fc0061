"""The campaign `mpc-docking`, beside PD laws. docs/predictive-control.md has these figures."""

import pytest

import mcdisp

pytestmark = pytest.mark.validate

RUNS = 10_000
# From `mcdisp tune`, for the least delta-v that keeps the three requirements on the contact.
PD = {"kind": "pd", "natural_frequency": 0.0587, "damping": 3.98, "feed_forward": "ltv"}
WAIT = {"name": "approach", "kind": "hold", "to": [0, -210, 0], "duration": 250}


def flown(changes):
    result = mcdisp.run(mcdisp.load("mpc-docking").set(changes), runs=RUNS)
    verdicts = mcdisp.verify(result)["requirements"]
    return result, {each["name"] for each in verdicts if not each["verified"]}


def test_it_keeps_the_corridor_that_the_pd_law_leaves_on_less_fuel():
    predictive, unmet = flown({})
    assert unmet == set()
    assert not predictive.mpc_unconverged.any()
    assert not predictive.plume_impulse.any()

    tuned, unmet = flown({"control": PD})
    assert unmet == {"corridor", "plume"}
    assert (tuned.corridor_margin < 0).mean() > 0.1

    waiting, unmet = flown({"control": PD, "phases.approach": WAIT})
    assert unmet == {"plume"}
    means = [float(each.delta_v.mean()) for each in (predictive, tuned, waiting)]
    assert means == pytest.approx([0.71, 1.03, 1.26], abs=0.01)  # rounding, and 4 standard errors


def test_tuning_by_gradient_saves_fuel_through_a_weight():
    tune = {"parameters": ["control.position_scale"], "minimize": {"delta_v": 1}}
    changes = {"tune": tune | {"iterations": 3, "runs": 16}, "control.position_scale": 4}
    tuned, history = mcdisp.tune(mcdisp.load("mpc-docking").set(changes | {"requirements": []}))
    start, end = history.judged_mean.sel(figure="objective").values
    assert tuned.get("control.position_scale") > 4
    assert end < 0.9 * start
