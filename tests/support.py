"""Scenarios and data that many tests use. Tests that share a structure share its compilation."""

import contextlib
import json
import re
from pathlib import Path

import jax
import pytest

import mcdisp

ROOT = Path(__file__).parents[1]

_DRIFT = """
runs = 100
time = { step = "10 s", duration = "1000 s", record_every = "100 s" }
environment = { truth = "hcw" }
target = { orbit = { a = "7000 km", e = 0.0, i = "51.6 deg" } }
chaser = { position = [0, -100, 0], velocity = [0, 0, 0] }
"""


def drift(changes=None):
    """HCW truth, a chaser at rest 100 m behind, and no flight software."""
    return mcdisp.Scenario(_DRIFT).set(changes or {})


def closed_loop(changes=None):
    """The benchmark (Cowell, LIDAR, EKF, PD), cut to 300 s."""
    scenario = mcdisp.load(ROOT / "benchmarks" / "benchmark.toml")
    return scenario.set({"runs": 95, "phases.approach.duration": 300}).set(changes or {})


def reference(name):
    """Results of other tools, from tests/data."""
    return json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text())


def examples(page, language):
    """The fenced blocks in one language of a page of the manual, which must have some."""
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.S)
    assert found
    return found


def public(name):
    """The path of third-party data that the project may not hold; skips the test without it."""
    path = ROOT.parent / "shared" / "public" / name
    if not path.exists():
        pytest.skip(f"third-party data is not beside the project: {name}")
    return path


@contextlib.contextmanager
def traces(event="jaxpr_trace_duration"):
    """The names of the functions that JAX traces meanwhile; or of those that meet another event."""
    found = []

    def listen(name, _, **details):
        if name.endswith(event):
            found.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
