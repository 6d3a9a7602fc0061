"""The `table` dispersion: a given value for each run."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from mcdisp.formats.units import LARGEST
from mcdisp.scenario.arrays import check_shape, names_file, read_array
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.dispersions.base import DispersionSpec, dispersed_in

_Values = list[Any] | str | dict[str, str]


@dataclasses.dataclass(frozen=True)
class _Packed:
    """A table's numbers, as bytes so that it stays small and immutable."""

    count: int
    numbers: bytes
    # Of each element: whether a file has no column for it, so that it holds the nominal value.
    is_nominal: tuple[bool, ...] = dataclasses.field(compare=False)


def _read_values(values: Any, info: ValidationInfo) -> _Packed:
    quantity, nominal, _ = dispersed_in(info)
    if names_file(values):
        given = read_array(values, "values", (info.context or {}).get("sources"))
        check_shape(given, (*(given.shape[:1] or (1,)), *nominal.shape))
        rows = given.elements.reshape(given.shape)
    elif isinstance(values, str):
        rows = np.loadtxt(values.splitlines(), ndmin=2) if values.strip() else np.empty(0)
    elif isinstance(values, list):
        parsed = (quantity.read(value, "values", info.context) for value in values)
        rows = np.array([np.broadcast_to(value, nominal.shape) for value in parsed])
    else:
        rows = values if isinstance(values, np.ndarray) else np.empty(0)
    if not rows.size or rows.size != len(rows) * nominal.size:
        raise ValueError(f"expected a list with an entry of {nominal.size} values for each run")
    is_nominal, rows = tuple(np.ma.getmaskarray(rows)[0].flat), np.asarray(rows, float)
    if not (quantity.allows(rows) & (abs(rows) <= LARGEST)).all():
        raise ValueError(f"every value must be {quantity.bounds or 'finite'}")
    return _Packed(len(rows), rows.tobytes(), is_nominal)


class Tabulated(DispersionSpec):
    """Run k takes entry k. Each column of `dispersions.file` becomes one of these."""

    kind = "table"
    long_keys = ("values",)

    values: Annotated[Any, PlainValidator(_read_values, json_schema_input_type=_Values)]
    """The parameter's own values, in a list; text with a line of SI numbers for each run; or an
    `.npz` file, with the runs on the first axis."""

    @property
    def rows(self) -> np.ndarray:
        """The values (runs, elements), SI."""
        return np.frombuffer(self.values.numbers).reshape(self.values.count, -1)

    def sample(self, nominal: Any, uniforms: Any, runs: Any) -> Any:
        xp = runs.__array_namespace__()
        rows = xp.take(self.rows, runs, axis=0)  # past the end, JAX gives NaN
        rows = xp.where(np.array(self.values.is_nominal), nominal.reshape(-1), rows)
        return rows.reshape(len(runs), *nominal.shape)

    def written(self, table: dict[str, Any], quantity: Quantity) -> dict[str, Any]:
        # TOML parsers take seconds over a long list, and no time over a block of text.
        lines = (" ".join(map(repr, row)) for row in self.rows.tolist())
        return table | {"values": "\n".join(lines) + "\n"}

    def check(self, settings: Context) -> Iterator[Problem]:
        if settings.runs > (count := len(self.rows)):
            message = f"{settings.runs:,} runs need as many rows, and the table has {count:,}"
            yield Problem("/runs", message)


def table_rows(dispersions: Mapping[str, DispersionSpec]) -> dict[str, int]:
    """How many cases each of the tabulated ones has, by its path."""
    return {
        path: len(each.rows) for path, each in dispersions.items() if isinstance(each, Tabulated)
    }
