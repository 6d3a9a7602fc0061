"""What decides a scenario's compiled programs, as opposed to the numbers that they are given."""

import dataclasses
from typing import Any

import numpy as np

from mcdisp.compile.identity import UnknownError
from mcdisp.engine.padding import padded_span
from mcdisp.kernels.module import revision
from mcdisp.kernels.monitoring import Totals
from mcdisp.scenario.document.paths import join, parameters, sections, traced_values, with_values
from mcdisp.scenario.settings import CAMPAIGN_KEYS, Settings


@dataclasses.dataclass(frozen=True)
class _Withheld:
    """In place of a value that the assembly may only know to be there."""

    known: bool = True  # as a dispersion has it


class Structure:
    """All of a scenario but its traced numbers. Equal structures share one compiled loop.

    A built-in table is shown only what tells structures apart, so it can depend on nothing else.
    A user's may read anything: it gets the whole scenario, and the exact length of the flight.
    """

    def __init__(self, settings: Settings, span: float) -> None:
        self.is_built_in = not settings.has_own_tables()
        self.settings = _shown(settings) if self.is_built_in else settings
        self.span = padded_span(span, settings.time.step) if self.is_built_in else span
        self.totals = {name: _totals(view) for name, view in settings.views().items()}
        shapes = {path: np.shape(value) for path, value in traced_values(self.settings).items()}
        # These change with nearly every call, and no component has a use for them.
        skeleton = with_values(self.settings, shapes | dict.fromkeys(("runs", "seed")))
        tables = [section for _, section in sections(skeleton)]
        self._classes = tuple(map(type, tables))
        self._functions = tuple(each for table in tables for each in table.flown_functions())
        self.is_users = bool(self._functions)
        self._text = f"{skeleton!r} for {self.span!r} s, {self.totals}"
        self._key = (self._text, self._classes, self._functions, self.is_built_in or revision())
        self._hash = hash(self._key)

    def identity(self) -> tuple[Any, ...]:
        """The same in every process. Raises UnknownError if only tracing can tell."""
        if not self.is_built_in:
            raise UnknownError
        names = [f"{cls.__module__}.{cls.__qualname__}" for cls in self._classes]
        return self._text, names, self._functions

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key


def _shown(settings: Settings) -> Settings:
    """Without the campaign's keys, but for what follows from them, and without planned lengths."""
    told = sorted(path for path, each in settings.dispersions.items() if each.known)
    summary = dict.fromkeys(CAMPAIGN_KEYS) | {
        "dispersions": dict.fromkeys(told, _Withheld()),
        "requirements": (),
        "extra_metrics": tuple(sorted(settings.named_metrics())),
    }
    lengths = {
        path: _Withheld()
        for path, (quantity, value) in parameters(settings).items()
        if quantity.planned and value is not None
    }
    lengths |= {
        join(path, field): _Withheld()
        for path, section in sections(settings)
        for field in type(section).model_fields
        if isinstance(getattr(section, field), tuple)
        if (item := section.item_quantity(field)) and item.planned
    }
    return with_values(settings, summary | lengths)


def _totals(view: Settings) -> Totals:
    if not any(phase.stands_in for phase in view.all_phases()):
        return ()
    return tuple((k, v.over_repeats, v.parts) for k, v in view.all_metrics().items() if v.parts)
