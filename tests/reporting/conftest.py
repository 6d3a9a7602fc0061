"""Two compiled structures serve all these tests: a drift, and a hop with a filter and burns."""

import pytest

import mcdisp
from support import drift

MARKUP = '<img src=x onerror="alert(1)"></svg>&$x^$'


@pytest.fixture(scope="package")
def markup():
    return MARKUP


@pytest.fixture(scope="package")
def drifting():
    """At rest on the along-track axis, each run stays at its own draw."""
    dispersions = {"chaser.position": {"kind": "normal", "sigma": [0, 10, 0]}}
    return drift({"dispersions": dispersions})


@pytest.fixture(scope="package")
def hop():
    """Some runs draw a negative sigma for their sensor, and fail."""
    transfer = {"kind": "transfer", "duration": 830}
    changes = {
        "name": MARKUP,
        "description": MARKUP,
        "runs": 200,
        "time": {"step": 20, "record_every": 100},
        "chaser.position": [-50, -600, 30],
        "sensors": {MARKUP: {"kind": "position", "sigma": 1}},
        "navigation": {"kind": "kf", "model": "hcw", "position_sigma": 5, "velocity_sigma": 0.01},
        "phases": [
            transfer | {"name": MARKUP, "to": [0, -300, 0]},
            transfer | {"name": "=1+1", "to": [0, -100, 0]},
        ],
        "safety": {"keep_out_radius": 50},
        "dispersions": {
            "chaser.position": {"kind": "normal", "sigma": 10},
            f"sensors.{MARKUP}.sigma": {"kind": "normal", "sigma": 0.5},
        },
        "requirements": [
            {"name": MARKUP, "metric": "delta_v", "max": 9, "probability": 0.9},
            {"name": "miss", "metric": "miss_distance", "max": 0.5},
            {"name": "zone", "metric": "keep_out_margin", "min": 0, "probability": 0.975},
        ],
    }
    return mcdisp.run(drift(changes), keep=10)
