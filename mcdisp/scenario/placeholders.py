"""Tables of kinds that this process lacks, so that a result can be read without its plug-ins."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import create_model

from mcdisp.scenario.arrays import is_block, read_array
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind


@dataclasses.dataclass
class Placeholders:
    """Makes classes that hold a table's values and can fly nothing, from what a result says."""

    metrics: Mapping[str, Metric]
    units: Mapping[str, str]  # of the dispersed parameters, by path
    made: list[str] = dataclasses.field(default_factory=list)  # as "sensor 'bearing'"

    def spec(self, base: type[Kind], table: Mapping[str, Any]) -> type[Kind]:
        """A class for this table, of the role that `base` heads. It is not registered."""
        # A field that is a bare `Any` takes its units from the kind, as a signal's limits do.
        typed = [k for k, f in base.model_fields.items() if f.metadata or f.annotation is not Any]
        fields: dict[str, Any] = {
            key: (self._type(key, value), None)
            for key, value in table.items()
            if key.isidentifier() and key[0] != "_" and not hasattr(base, key)
            if key not in ("kind", base.kind_key, *typed)
        }
        spec: Any = create_model("Placeholder", __base__=base, **fields)
        spec.kind, spec.__abstractmethods__ = str(table[base.kind_key])[:100], frozenset()
        spec.is_placeholder = True
        spec.metrics, spec.channels = lambda *_: dict(self.metrics), lambda _: ()
        self.made.append(f"{base.role} {spec.kind!r}")
        return spec

    def _type(self, key: str, value: Any) -> Any:
        items, shape = value if isinstance(value, list) else [value], None
        if is_block(value) or (items and isinstance(items[0], list)):
            with contextlib.suppress(ValueError):
                shape, elements, _ = read_array(value)
                items = elements if isinstance(elements, list) else elements.tolist()
        angles = all(isinstance(item, str) and item.endswith(" rad") for item in items)
        if not items or not (angles or all(type(item) is float for item in items)):
            return Any
        drawn = (unit for path, unit in self.units.items() if path.endswith(f".{key}"))
        usable = (unit for unit in drawn if unit not in ("1", "rad") and "," not in unit)
        unit = "rad" if angles else next(usable, "")
        if shape is not None:
            return Annotated[Any, Quantity(unit, shape=shape)]
        return Annotated[Any, Quantity(unit, len(items) if isinstance(value, list) else None)]
