"""The `repeat` phase, which stands for copies of other phases."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.document.paths import identifier, join, sections, with_values
from mcdisp.scenario.fields import Count, PlannedDuration
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import ByKind, Section

_MOST_PHASES = 1000


class RepeatSpec(PhaseSpec):
    """Its phases are flown `times` over: `science` becomes `science_1`, `science_2` and so on.

    One table sets them all, by a path such as `phases.orbit.phases.science.to`. Each has its own
    metrics, and `delta_v_science` is their sum, `miss_distance_science` and
    `max_tracking_error_science` their greatest, and `min_range_science` their least. Where a key
    names phases, `science` or `orbit` stands for all that it gives.
    """

    kind = "repeat"
    yields_name = True
    _OWN_KEYS: ClassVar = frozenset({"name", "times", "phases"})

    duration: PlannedDuration = None
    """Not allowed: it lasts as long as its phases."""
    times: Annotated[Count, Field(le=_MOST_PHASES)]
    """How often they are flown."""
    phases: Annotated[tuple[Annotated[PhaseSpec, ByKind("phase")], ...], Field(min_length=1)]
    """What is repeated."""

    @model_validator(mode="after")
    def _only_repeats(self) -> Self:
        if others := sorted(self.model_fields_set - self._OWN_KEYS):
            raise ValueError(f"a repeat has no `{others[0]}`; give that to its phases")
        if (count := len(self.flown())) > _MOST_PHASES:
            raise ValueError(f"this makes {count:,} phases, and the limit is {_MOST_PHASES:,}")
        return self

    def flown(self) -> tuple[PhaseSpec, ...]:
        inner = [each for phase in self.phases for each in phase.flown()]
        return tuple(
            each.model_copy(
                update={
                    "name": f"{each.name}_{k + 1}",
                    "stated_at": f"{self.name}.phases.{each.place}",
                    "repeats": (self.name, *(each.stands_in or [each.name])),
                }
            )
            for k in range(self.times)
            for each in inner
        )

    def build(self, build: Build, leg: Leg) -> Guidance:
        raise TypeError("its phases are flown in its place")


def written_out(table: Any) -> Any:
    """A vehicle's tables with the phases that are flown, also in the keys that name phases."""
    chains = {"phases": table.phases} | {f"aborts.{a.name}.phases": a.phases for a in table.aborts}
    flown = {key: tuple(x for each in chain for x in each.flown()) for key, chain in chains.items()}
    if not (names := repetitions([each for chain in flown.values() for each in chain])):
        return table
    changes: dict[str, Any] = dict(flown)
    for path, section in _own_sections(table):
        for key, which in section.phase_keys.items():
            if stated := getattr(section, key):
                listed = [stated] if isinstance(stated, str) else stated
                found = tuple(x for name in listed for x in names.get(name, [name]))
                changes[join(path, key)] = {"all": found, "first": found[0], "last": found[-1]}[
                    which
                ]
    return with_values(table, changes)


def _own_sections(table: Any) -> Iterator[tuple[str, Section]]:
    return (each for each in sections(table) if not each[0].startswith(("vehicles.", "target.")))


def repetitions(phases: Sequence[PhaseSpec]) -> dict[str, list[str]]:
    """The phases that each repeat, and each phase that it repeats, stand for."""
    names = dict[str, list[str]]()
    for phase in phases:
        for name in phase.stands_in:
            names.setdefault(name, []).append(phase.name)
    return names


def totals(known: Mapping[str, Metric], settings: Context) -> dict[str, Metric]:
    """The metrics that join those of the repetitions."""
    found, names = dict[str, Metric](), settings.phase_names()
    for name, own in repetitions(settings.all_phases()).items():
        stems = dict[str, list[str]]()
        for key, metric in known.items():
            if metric.over_repeats and metric.phase is not None and metric.phase in own:
                stems.setdefault(key.removesuffix(identifier(metric.phase, names)), []).append(key)
        for stem, parts in stems.items():
            last = known[parts[-1]]
            goal = tuple(dict.fromkeys(path for part in parts for path in known[part].goal))
            found[stem + identifier(name, names)] = last._replace(
                long_name=last.long_name.replace(f"phase {last.phase}", f"all of {name}"),
                scope=f"every repetition of {name}",
                goal=goal,
                parts=tuple(parts),
            )
    return found
