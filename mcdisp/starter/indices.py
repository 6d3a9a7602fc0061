"""The constants by which flight software finds its way in a scenario's vectors."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Self

from mcdisp.starter.names import identifier, in_comment

if TYPE_CHECKING:
    from mcdisp.scenario.context import Context

_STATE = "position (m) and velocity (m/s) in RTN"
_MEANINGS = {
    "time": "s",
    "phase": "one of the phases' numbers",
    "estimate": _STATE,
    "reference": _STATE,
    "attitude_estimate": "quaternion (scalar first) and rate (rad/s), relative to RTN",
    "acceleration": "m/s^2 in RTN",
    "impulse": "m/s in RTN",
    "torque": "N m in body axes",
    "on_times": "s for each thruster",
    "abort": "one of the aborts' numbers",
}
_ATTITUDE_CHANNELS = {
    "rate": [(f"rate_{axis}", "rad/s") for axis in "xyz"],
    "attitude": [(f"quaternion_{part}", "") for part in "wxyz"],
    "vector": [(f"vector_{axis}", "") for axis in "xyz"],
}


class Constant(NamedTuple):
    """A named whole number. Its name and its remark are safe in C and in Python."""

    name: str
    value: int
    remark: str
    size: int | None = None  # if it is the first index of a part of a vector


class Vector(NamedTuple):
    """The inputs, the outputs or the parameters."""

    title: str
    size: int
    parts: dict[str, Constant]  # by their names in the scenario
    constants: list[Constant]  # each part, and then those of its numbers that have names


class Indices(NamedTuple):
    """All of them. No two have the same name."""

    inputs: Vector
    outputs: Vector
    parameters: Vector
    numbers: dict[str, list[Constant]]  # of the phases and the aborts, by a heading
    signature: str

    @classmethod
    def of(cls, settings: "Context") -> Self:
        """For a scenario that has `[software]`."""
        interface, taken = settings.software.interface(settings), set[str]()

        def unique(name: str) -> str:
            chosen, count = name, 1
            while chosen in taken:
                chosen = f"{name}_{(count := count + 1)}"
            taken.add(chosen)
            return chosen

        def vector(title: str, prefix: str) -> Vector:
            parts, first, is_own = dict[str, Constant](), 0, title == "parameters"
            for name, size in getattr(interface, title):
                remark = _remark(name, "" if is_own else _MEANINGS.get(name, ""))
                parts[name] = Constant(unique(f"{prefix}_{identifier(name)}"), first, remark, size)
                first += size
            constants = []
            for name, part in parts.items():
                constants.append(part)
                for k, (member, words) in enumerate(() if is_own else _members(name, settings)):
                    label = unique(f"{part.name}_{identifier(member)}")
                    constants.append(Constant(label, part.value + k, _remark(member, words)))
            return Vector(title, first, parts, constants)

        def numbered(prefix: str, names: list[str], first: int) -> list[Constant]:
            return [
                Constant(unique(f"{prefix}_{identifier(name)}"), k, in_comment(name))
                for k, name in enumerate(names, first)
            ]

        vectors = vector("inputs", "IN"), vector("outputs", "OUT"), vector("parameters", "PARAM")
        phases = numbered("PHASE", list(settings.phase_names()), 0)
        phases.append(Constant("AFTER_LAST_PHASE", len(phases), "the coast that follows"))
        numbers = {"The phases' numbers, as the input `phase` gives them.": phases}
        if aborts := numbered("ABORT", [abort.name for abort in settings.aborts], 1):
            heading = "The aborts' numbers, as the output `abort` takes them."
            numbers[heading] = [Constant("NO_ABORT", 0, "fly on"), *aborts]
        return cls(*vectors, numbers, interface.signature)

    @property
    def vectors(self) -> tuple[Vector, Vector, Vector]:
        """The three."""
        return self.inputs, self.outputs, self.parameters


def _members(part: str, settings: "Context") -> Iterator[tuple[str, str]]:
    """The name of each number of an input or an output, if they have any, and its unit or sense."""
    table, _, name = part.partition(".")
    if part == "on_times":
        yield from ((thruster, "s") for thruster in settings.actuator.thruster_names())
    elif name:
        yield "is_new", "1 if a reading has come since the last call"
        yield "time", "s, at which the latest reading was taken"
        if table == "sensors":
            yield from settings.sensors[name].channels()
        else:
            measures = settings.attitude_sensors[name].measures
            yield from _ATTITUDE_CHANNELS.get(measures, _ATTITUDE_CHANNELS["vector"])


def _remark(name: str, words: str) -> str:
    return in_comment(f"{name}: {words}" if words else name)
