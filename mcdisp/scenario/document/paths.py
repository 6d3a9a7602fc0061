"""The parameter tree: every quantity in a scenario, addressed by its TOML path.

Named entries of a list, such as phases, are addressed by name: `phases.approach.to`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from mcdisp.errors import suggestion
from mcdisp.scenario.context import Context
from mcdisp.scenario.document.labels import labels, plain_label
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Kind, Section

S = TypeVar("S", bound=Section)
_SUBSCRIPT = re.compile(r"\[[^.]{0,200}$")
_PLAIN = {type(None), bool, int, float, str}


class Parameter(NamedTuple):
    """One quantity of a scenario."""

    quantity: Quantity
    value: Any  # SI; None if the scenario omits it


def join(prefix: str, key: str) -> str:
    """Two parts of a path, either of which may be empty."""
    return f"{prefix}.{key}" if prefix and key else prefix or key


def is_within(path: str, table: str) -> bool:
    """Whether a path is that of a table or key, or of anything in it."""
    return path == table or path.startswith(f"{table}.")


def identifier(name: str, among: Iterable[Any]) -> str:
    """A path or a user's name as it appears in the dataset's variable names.

    `among` is all the names of its sort in the scenario, or their tables, from whose identifiers
    its own differs.
    """
    names = tuple(each if isinstance(each, str) else each.name for each in among)
    return labels(names).get(name) or plain_label(name)


def _map_children(value: Any, path: str, change: Callable[[str, Any], Any]) -> Any:
    """Apply `change` to each section that a field's value is or holds."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Section):
        return change(path, value)
    if isinstance(value, dict):
        return {key: _map_children(item, join(path, key), change) for key, item in value.items()}
    if isinstance(value, tuple) and value and isinstance(value[0], Section):
        # The repetitions of a phase all have the path of the one table that states them.
        names = (vars(item).get("stated_at") or getattr(item, "name", None) for item in value)
        labels = (n if isinstance(n, str) and n else str(k) for k, n in enumerate(names))
        return tuple(
            change(join(path, label), item) for label, item in zip(labels, value, strict=True)
        )
    return value


def sections(
    root: Section | Context, path: str = "", towards: str | None = None
) -> Iterator[tuple[str, Section]]:
    """Every table with its path, parents first; or only those on the way `towards` a path."""
    assert isinstance(root, Section)
    yield path, root
    children: list[tuple[str, Section]] = []
    for field in type(root).model_fields:
        value = getattr(root, field)
        if type(value) in _PLAIN:  # as most are, and a check walks the tree hundreds of times
            continue
        here = join(path, field)
        if towards is None or towards.startswith(here):
            _map_children(value, here, lambda *child: children.append(child))
    for child_path, child in children:
        if towards is None or towards.startswith(child_path):
            yield from sections(child, child_path, towards)


def parameters(root: Section | Context) -> dict[str, Parameter]:
    """Every quantity of `sections` by its path, omitted ones included."""
    return {
        join(path, field): Parameter(quantity, getattr(section, field))
        for path, section in sections(root)
        for field in type(section).model_fields
        if (quantity := section.quantity(field)) is not None
    }


def traced_values(root: Section) -> dict[str, Any]:
    """The values that can change without recompiling."""
    return {
        path: value
        for path, (quantity, value) in parameters(root).items()
        if quantity.traced and value is not None
    }


def _parameter_at(root: Section | Context, path: str) -> Parameter | None:
    field = path.rpartition(".")[2]
    for table, section in sections(root, towards=path):
        is_own = join(table, field) == path and field in type(section).model_fields
        if is_own and (quantity := section.quantity(field)) is not None:
            return Parameter(quantity, getattr(section, field))
    return None


def traced_parameter(root: Section | Context, path: str) -> Parameter:
    """The parameter that a dispersion or a tuning names, an omitted one at its neutral value.

    Raises ValueError if the path names none that can vary from run to run.
    """
    if (found := _parameter_at(root, path)) is None:
        known = parameters(root)
        if (whole := _SUBSCRIPT.sub("", path)) in known:
            noun = "vector" if known[whole].quantity.shape is None else "array"
            raise ValueError(f"name the whole {noun}, {whole}, and give values for each element")
        given = (p for p, (q, v) in known.items() if v is not None or q.absent is not None)
        usable = (p for p in given if known[p].quantity.traced)
        raise ValueError(f"no parameter has this path{suggestion(path, usable)}")
    quantity, value = found
    if not quantity.traced:
        raise ValueError("this shapes the time grid, which all runs share, so it cannot vary")
    if value is None and quantity.absent is None:
        raise ValueError("the scenario gives no nominal value for this; state one")
    return Parameter(quantity, quantity.filled(quantity.absent) if value is None else value)


def with_values(root: S, values: Mapping[str, Any], path: str = "") -> S:
    """A copy with some quantities replaced, unchecked: the new values may be JAX tracers."""
    changes = {}
    for field in type(root).model_fields:
        here = join(path, field)
        changes[field] = (
            values[here]
            if here in values
            else _map_children(getattr(root, field), here, lambda p, s: with_values(s, values, p))
        )
    return root.model_copy(update={k: v for k, v in changes.items() if v is not getattr(root, k)})


def to_table(section: Section) -> dict[str, Any]:
    """A section as plain data, in SI, that reads back as the same section."""
    table: dict[str, Any] = {section.kind_key: section.kind} if isinstance(section, Kind) else {}
    for field in type(section).model_fields:
        value, quantity = getattr(section, field), section.quantity(field)
        if value is None or (isinstance(value, tuple | dict) and not value):
            continue
        if quantity is None:
            table[field] = _map_children(value, "", lambda _, child: to_table(child))
        else:
            table[field] = quantity.compact(value)
    return table
