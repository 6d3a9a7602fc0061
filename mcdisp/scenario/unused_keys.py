"""Warnings of keys that cannot act in a scenario."""

from collections.abc import Iterator

from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.paths import join, sections
from mcdisp.scenario.section import Section


def unused_keys(table: Section, settings: Context, reason: str, *keys: str) -> Iterator[Problem]:
    """A warning for each of these keys that is varied, or is not at its default."""
    path = next((path for path, other in sections(settings) if other is table), "")
    for key in keys:
        stated = getattr(table, key) != type(table).model_fields[key].default
        if stated or join(path, key) in settings.varied_paths():
            yield Problem(key, f"this has no effect: {reason}", warning=True)
