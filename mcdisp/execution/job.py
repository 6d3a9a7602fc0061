"""What one command is to fly, and how its parts are told from any other's."""

import dataclasses
import functools
import hashlib
import json
from importlib import metadata
from typing import NamedTuple

from mcdisp.engine.components import components_digest
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.layout import lay_out
from mcdisp.plugins import own_texts
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.scenario import Scenario


class Shard(NamedTuple):
    """One of some nearly equal parts of a campaign, counted from 0."""

    number: int = 0
    of: int = 1

    def span(self, runs: int) -> range:
        """Its runs. The first shard also flies the nominal run, whose number precedes 0."""
        first = self.number * runs // self.of if self.number else NOMINAL
        return range(first, (self.number + 1) * runs // self.of)

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


def count_runs(span: range, below: int | None = None) -> int:
    """How many runs of a span are not the nominal one, and are numbered `below` a limit."""
    return len(range(max(span.start, 0), span.stop if below is None else min(span.stop, below)))


def versions() -> dict[str, str]:
    """The versions of the packages that decide a run's values."""
    return {name: metadata.version(name) for name in ("mcdisp", "jax", "jaxlib")}


@dataclasses.dataclass(frozen=True)
class Job:
    """A campaign or one shard of it, with the histories of runs numbered below `keep`."""

    scenario: Scenario
    keep: int
    shard: Shard = Shard()
    options: tuple[object, ...] = ()  # whatever else decides the flights, as JSON can hold it

    @property
    def span(self) -> range:
        """The runs to fly."""
        return self.shard.span(self.scenario.settings.runs)

    @functools.cached_property
    def fingerprint(self) -> str:
        """The same for all parts of one campaign, however it is divided, and for no others."""
        facts = [self.scenario.to_toml(), self.keep, versions(), _plug_in_sources(self.scenario)]
        facts += [self.components] if self.components else []
        facts += [self.scenario.code.digest] if self.scenario.code else []
        return hashlib.sha256(json.dumps([*facts, *self.options]).encode()).hexdigest()

    @functools.cached_property
    def components(self) -> str:
        """A digest of what the users' components compute; empty if there are none."""
        return components_digest(self.scenario.settings, lay_out(self.scenario.planned_as))


def _plug_in_sources(scenario: Scenario) -> list[str]:
    """The text of the modules that define the user's own kinds, and of theirs that those import."""
    modules = {type(section).__module__ for _, section in sections(scenario.settings)}
    return own_texts(name for name in modules if not name.startswith("mcdisp."))
