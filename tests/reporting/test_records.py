"""Reports go by what a metric declares, whatever it is called."""

import numpy as np
import pytest
import xarray as xr

from mcdisp.analysis import failure_drivers
from mcdisp.reporting import wording
from mcdisp.reporting.document import judged
from mcdisp.results.declarations import declared
from mcdisp.scenario.metric import Metric
from support import closed_loop

AWAY = {"when": [{"signal": "range", "min": 1000}]}
SCENARIO = closed_loop(
    {
        "aborts": [
            AWAY | {"name": name, "phases": [{"name": name, "kind": "coast", "duration": 5}]}
            for name in ("+X", "-X")
        ]
    }
)


def result_of(variables):
    """From each variable's values and attributes."""
    data = {name: ("run", np.array(values, float), about) for name, (values, about) in variables}
    return xr.Dataset(data, attrs={"scenario": SCENARIO.to_toml()})


def attributes(metric):
    return {"units": metric.units, "long_name": metric.long_name} | declared(metric)


def test_a_flag_is_what_says_so():
    metrics = {"hit": Metric.flag("the boom is hit"), "odds": Metric("1", "whether or not, odds")}
    result = result_of((name, ([1], attributes(each))) for name, each in metrics.items())
    assert [wording.outcome(result, name, 1) for name in metrics] == ["yes", "1"]


def test_an_earlier_release_s_flag_is_known_from_its_scenario():
    about = {"units": "1", "long_name": "whether the run aborted"}
    assert wording.is_flag(result_of([("aborted", ([1], about))]), "aborted")


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ([0, 0, 0], {"aborted_plus_X"}),
        ([0, 1, 0], {"aborted", "aborted_plus_X", "aborted_minus_X"}),
    ],
)
def test_events_are_the_mishaps_that_part_the_runs(second, expected):
    flags = {"aborted_plus_X": [1, 0, 0], "aborted_minus_X": second, "fault_tolerance": [1, 0, 0]}
    flags["aborted"] = np.add(second, [1, 0, 0])
    result = result_of((name, (values, {})) for name, values in flags.items())
    assert failure_drivers.events(result, SCENARIO.settings).keys() == expected


def test_the_first_picture_goes_by_the_topic():
    metrics = {"gap": Metric("m", "gap", topic="corridor"), "corridor_cost": Metric("1", "cost")}
    result = result_of((name, ([1], attributes(each))) for name, each in metrics.items())
    for name, shown in (("gap", True), ("corridor_cost", False)):
        broken = {"metric": name, "failures": 1, "verified": False, "verdict": "failed"}
        assert (judged.CORRIDOR in judged.candidates(result, {"requirements": [broken]})) == shown
