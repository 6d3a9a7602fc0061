"""The frames `sun`, `inertial` and `synodic`, which goals and zones may name."""

from collections.abc import Iterator

from mcdisp.environment.ephemerides import PRIMARIES, line_table
from mcdisp.kernels.orbits.celestial import CelestialFrame
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.tables.time import check_epoch

CELESTIAL = ("sun", "inertial", "synodic")


def celestial_frame(name: str, settings: Context, span: float) -> CelestialFrame:
    """The kernel, valid for `span` seconds."""
    if name == "inertial":
        return CelestialFrame()
    centre = settings.target.orbit.centre
    if name == "sun":
        return CelestialFrame(line_table(centre.name, "sun", centre, span), from_partner=True)
    return CelestialFrame(line_table(PRIMARIES[centre.name], centre.name, centre, span))


def check_frame(name: str | None, settings: Context) -> Iterator[Problem]:
    """That the scenario has a date, if the frame needs one."""
    if name in ("sun", "synodic"):
        yield from check_epoch(f'frame = "{name}"', settings)
