"""The report's last section: what was flown."""

import tomllib
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.kernels.constants import EARTH_RADIUS
from mcdisp.reporting.document.blocks import Blocks, Code, Listing, Table
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.dispersion import Dispersed
from mcdisp.scenario.settings import Settings

_LONGEST_VALUE = 120
_LONGEST_LISTING = 200_000  # characters; a scenario may hold a large table of cases


def describe_scenario(result: xr.Dataset) -> Blocks:
    """The scenario's parts and dispersions, then its text."""
    settings, text = scenario_of(result).settings, str(result.attrs["scenario"])
    yield Table(("Part", "as flown"), _parts(settings), words=2)
    if dispersions := tomllib.loads(text).get("dispersions"):
        rows = [_dispersion(settings, path, table) for path, table in dispersions.items()]
        yield Table(("Dispersed", "unit", "distribution", "with"), rows, words=4)
    yield listing("The whole scenario, in SI", text)


def listing(title: str, text: str) -> Listing:
    """A scenario's text, which the result holds whole."""
    if len(text) > _LONGEST_LISTING:
        title = f"{title} (its start; the result's attributes hold all of it)"
    return Listing(title, text[:_LONGEST_LISTING])


def _parts(settings: Settings) -> list[tuple[str, str]]:
    orbit, environment = settings.target.orbit.elements(), settings.environment
    low, high = ((orbit.a * (1 + side * orbit.e) - EARTH_RADIUS) / 1e3 for side in (-1, 1))
    forces = [", J2"] * environment.j2 + [", drag"] * (environment.atmosphere is not None)
    laws = {law.kind: None for phase in settings.phases if (law := phase.law(settings))}
    sensors = (k if k == s.kind else f"{k} ({s.kind})" for k, s in settings.sensors.items())
    return [
        (
            "Target's orbit",
            f"{low:,.0f} km by {high:,.0f} km, inclined {np.degrees(orbit.i):.4g}°, "
            f"period {settings.target.orbit.period():,.0f} s",
        ),
        ("Truth", f"{environment.truth}{''.join(forces)}; step {settings.time.step:g} s"),
        ("Sensors", ", ".join(sensors) or "none"),
        ("Navigation", "perfect" if settings.navigation is None else settings.navigation.kind),
        ("Control", ", ".join(laws) or "none"),
        ("Actuator", settings.actuator.kind),
    ]


def _dispersion(settings: Settings, path: str, table: dict[str, Any]) -> tuple[Any, ...]:
    units = ", ".join(dict.fromkeys(Dispersed.find(settings, path).quantity.units))
    stated = "; ".join(f"{key} {_brief(value)}" for key, value in table.items() if key != "kind")
    if len(stated) > _LONGEST_VALUE:
        stated = f"{stated[:_LONGEST_VALUE]}…"
    return Code(path), units or "1", table["kind"], stated


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value[:_LONGEST_VALUE]))}]"
    digits, _, unit = str(value).partition(" ")  # an angle is text, with its unit
    try:
        return f"{float(digits):.4g} {unit}".strip()
    except ValueError:
        return str(value)
