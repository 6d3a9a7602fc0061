"""The report's last section: what was flown."""

import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting.blocks import Blocks, Code, Listing, Table
from mcdisp.reporting.figures.canvas import own_settings, settings_of
from mcdisp.reporting.wording import readable
from mcdisp.scenario.arrays import is_block, read_array
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.orbit import SPOKEN

_OWN = "by the software"
_LONGEST_VALUE = 120
_MOST_ELEMENTS = 36  # of an array that a table shows whole
_LONGEST_LISTING = 200_000  # characters; a scenario may hold a large table of cases
_BLOCK = re.compile(r"^(shape = .*\nvalues = ''')([^']*)", re.MULTILINE)
_LONGEST_LINE = 400  # of nested lists
_NESTED_LISTS = re.compile(rf"^(\S+ = )(\[\[.{{{_LONGEST_LINE},}}\]\])$", re.MULTILINE)


def describe_scenario(result: xr.Dataset) -> Blocks:
    """The scenario's parts and dispersions, then its text."""
    settings, text = settings_of(result), str(result.attrs["scenario"])
    view = own_settings(result)
    rows: list[Any] = [*_parts(view), *_software(result, view)]
    whose = f", by {view.chaser.known_as}" * settings.has_fleet
    yield Table(("Part", f"as flown{whose}"), rows, words=2)
    if dispersions := tomllib.loads(text).get("dispersions"):
        rows = [_dispersion(settings, path, table) for path, table in dispersions.items()]
        yield Table(("Dispersed", "unit", "distribution", "with"), rows, words=4)
    yield listing("The whole scenario, in SI", text)


def listing(title: str, text: str) -> Listing:
    """A scenario's text, which the result holds whole."""
    text, blocks = _BLOCK.subn(lambda m: f"{m[1]}\n{' '.join(m[2].split(None, 3)[:3])} …\n", text)
    text = _NESTED_LISTS.sub(_row_by_row, text)
    if blocks:
        title = f"{title} (large arrays are cut short; the result's attributes hold them)"
    if len(text) > _LONGEST_LISTING:
        title = f"{title} (its start; the result's attributes hold all of it)"
    return Listing(title, text[:_LONGEST_LISTING])


def _row_by_row(line: re.Match[str]) -> str:
    return line[1] + line[2].replace("], [", "],\n  [")


def _parts(settings: Settings) -> list[tuple[str, str]]:
    orbit, environment = settings.target.orbit.elements(), settings.environment
    radius = environment.body.radius
    low, high = ((orbit.a * (1 + side * orbit.e) - radius) / 1e3 for side in (-1, 1))
    forces = [environment.truth, *environment.omitted_by("hcw")]  # that model has none of them
    about = (
        "" if environment.central_body == "earth" else f" over {SPOKEN[environment.central_body]}"
    )
    return [
        (
            "Target's orbit",
            f"{low:,.0f} km by {high:,.0f} km{about}, inclined {np.degrees(orbit.i):.4g}°, "
            f"period {settings.target.orbit.period():,.0f} s",
        ),
        ("Truth", f"{', '.join(forces)}; step {settings.time.step:g} s"),
        *equipment(settings),
        *_rotation(settings),
    ]


def equipment(view: Settings) -> list[tuple[str, str]]:
    """A vehicle's sensors, navigation, control and actuators, in words."""
    used = (law for phase in view.phases if (law := phase.law(view)))
    laws = {_OWN if law is view.software else law.kind: None for law in used}
    navigation = "perfect" if view.navigation is None else view.navigation.kind
    return [
        ("Sensors", _named(view.sensors)),
        ("Navigation", _OWN if view.has_own_estimate else navigation),
        ("Control", ", ".join(laws) or "none"),
        ("Actuator", _named(view.actuators) if view.actuators else view.actuator.kind),
    ]


def _software(result: xr.Dataset, settings: Settings) -> Iterator[tuple[str, str]]:
    if (spec := settings.software) is not None:
        yield "Software", f"{result.attrs.get('software')}; {result.attrs.get('software_digest')}"
        yield "Its inputs", ", ".join(spec.inputs) or "none"
        yield "Its outputs", ", ".join(spec.outputs)


def _named(sensors: Mapping[str, Any]) -> str:
    return ", ".join(k if k == s.kind else f"{k} ({s.kind})" for k, s in sensors.items()) or "none"


def _rotation(settings: Settings) -> Iterator[tuple[str, str]]:
    if settings.chaser.inertia is not None:
        navigation, control = settings.attitude_navigation, settings.attitude_control
        yield "Attitude sensors", _named(settings.attitude_sensors)
        yield "Attitude navigation", "perfect" if navigation is None else navigation.kind
        law = "none" if control is None else f"{control.kind}; goal: {control.goal.kind}"
        yield "Attitude control", law
    target = settings.target
    if target.attitude is not None:  # it has one if it turns
        frame = "RTN" if target.attitude.frame == "rtn" else "the inertial frame"
        rate = 0.0 if target.rate is None else np.degrees(np.linalg.norm(target.rate))
        motion = "steady at" if target.inertia is None else "free, from"
        yield "Target's rotation", f"{motion} {rate:.4g}°/s relative to {frame}"


def _dispersion(settings: Settings, path: str, table: dict[str, Any]) -> tuple[Any, ...]:
    units = ", ".join(dict.fromkeys(Dispersed.find(settings, path).quantity.units))
    given, scale = {k: v for k, v in table.items() if k not in ("kind", "known")}, 1.0
    if given and given.keys() <= set(settings.dispersions[path].keys_in_its_unit):
        units, scale = readable(units)
    parts = [f"{key} {_spread(value, scale)}" for key, value in given.items()]
    stated = "; ".join(["known on board"] * bool(table.get("known")) + parts)
    if len(stated) > _LONGEST_VALUE:
        stated = f"{stated[:_LONGEST_VALUE]}…"
    return Code(path), units.replace("^2", "²") or "1", table["kind"], stated


def _spread(value: Any, scale: float) -> str:
    """A dispersion's setting in units of `scale`, and once if its elements are all alike."""
    if isinstance(value, list):
        shown = [_spread(each, scale) for each in value[:_LONGEST_VALUE]]
        alike = 1 < len(value) == value.count(value[0]) and not isinstance(value[0], list)
        return f"{shown[0]} each" if alike else f"[{', '.join(shown)}]"
    if is_block(value):
        return "by element"
    if scale != 1:
        with contextlib.suppress(ValueError):  # a percentage stays one
            return brief(float(str(value).removesuffix(" rad")) / scale)
    return brief(value)


def brief(value: Any) -> str:
    """A scenario's value, to six digits."""
    if is_block(value) or (isinstance(value, list) and value and isinstance(value[0], list)):
        with contextlib.suppress(ValueError):  # rows of other lengths, or angles
            shape, elements, _ = read_array(value)
            if len(elements) > _MOST_ELEMENTS:
                rms = np.sqrt(np.mean(np.asarray(elements, float) ** 2))
                return f"{' by '.join(map(str, shape))} values, RMS {rms:.6g}"
    if isinstance(value, list):
        return f"[{', '.join(map(brief, value[:_LONGEST_VALUE]))}]"
    if isinstance(value, bool):
        return str(value).lower()
    digits, _, unit = str(value).partition(" ")  # an angle is text, with its unit
    try:
        return f"{float(digits):.6g} {unit}".strip()
    except ValueError:
        return str(value)[:_LONGEST_VALUE]
