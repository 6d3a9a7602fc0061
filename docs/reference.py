"""Rewrite the reference in scenario.md from the schema: `python docs/reference.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mcdisp

PAGE = Path(__file__).with_name("scenario.md")
MARK = "<!-- The rest is written by `python docs/reference.py`. -->"
_TYPES = {
    "integer": "whole number",
    "boolean": "true or false",
    "string": "text",
    "object": "table",
}

Schema = dict[str, Any]


def page() -> str:
    """The page as it should be."""
    schema = mcdisp.schema()
    written = PAGE.read_text("utf-8").partition(MARK)[0]
    parts = _Reference(schema["definitions"]).describe("Top level", "", schema)
    return "\n\n".join([written + MARK, "## Reference", *parts]) + "\n"


class _Reference:
    """Describes each table and each role once, where it is first used."""

    def __init__(self, definitions: dict[str, Schema]) -> None:
        self.definitions = definitions
        self.places: dict[str, str] = {}

    def describe(self, title: str, path: str, definition: Schema) -> Iterator[str]:
        """A table or a role, then the tables inside it."""
        children: list[tuple[str, str]] = []
        yield f"### {title}"
        if "oneOf" in definition:
            kinds = [self.definitions[_name(choice)] for choice in definition["oneOf"]]
            first, *others = (kind["properties"] for kind in kinds)
            shared = [k for k in first if others and all(o.get(k) == first[k] for o in others)]
            names = ", ".join(f"`{kind['title']}`" for kind in kinds)
            picker = next(iter(first))
            role = _name(definition["oneOf"][0]).partition(".")[0]
            yield f"Its `{picker}` is one of {names}." + " All take these keys:" * bool(shared)
            yield from self.keys(kinds[0], shared, path, children)
            for kind in kinds:
                yield from (f"#### {role} `{kind['title']}`", _prose(kind))
                own = [key for key in kind["properties"] if key not in (picker, *shared)]
                yield from self.keys(kind, own, path, children)
        else:
            yield _prose(definition)
            yield from self.keys(definition, list(definition["properties"]), path, children)
        for child, heading in children:
            inner = self.definitions[child]
            yield from self.describe(f"`{heading}`", heading.strip("[]"), inner)

    def keys(
        self, table: Schema, keys: list[str], path: str, children: list[tuple[str, str]]
    ) -> Iterator[str]:
        """A row for each key. Tables not yet described are added to `children`."""
        rows = []
        for key in keys:
            field = table["properties"][key]
            value, meaning = _value(field), _prose(field)
            if (inner := _inner_table(field, f"{path}.{key}".lstrip("."))) is not None:
                name, heading = inner
                if name not in self.places:
                    self.places[name] = heading
                    children.append(inner)
                value = f"see `{self.places[name]}`"
                meaning = meaning or _prose(self.definitions[name])
            default = "required" if key in table.get("required", ()) else _default(field)
            rows.append(f"| `{key}` | {value} | {default} | {meaning} |")
        if rows:
            yield "\n".join(["| key | value | default | meaning |", "| --- " * 4 + "|", *rows])


def _name(reference: Schema) -> str:
    return reference["$ref"].rpartition("/")[2]


def _inner_table(field: Schema, path: str) -> tuple[str, str] | None:
    """The definition of the tables that a key holds, and their heading in a file."""
    entry = '"PATH"' if path == "dispersions" else "NAME"
    for holder, heading in (
        (field, f"[{path}]"),
        (field.get("items"), f"[[{path}]]"),
        (field.get("additionalProperties"), f"[{path}.{entry}]"),
    ):
        for form in holder.get("anyOf", [holder]) if isinstance(holder, dict) else ():
            if "$ref" in form:
                return _name(form), heading
    return None


def _value(field: Schema) -> str:
    if "x-unit" in field:
        size = f"{field['anyOf'][1]['maxItems']} values" if "anyOf" in field else ""
        return ", ".join(filter(None, (size, field["x-unit"] or "number", field["x-bounds"])))
    if choices := field.get("enum") or ("const" in field and [field["const"]]):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "anyOf" in field:
        return " or ".join(dict.fromkeys(map(_value, field["anyOf"])))
    if field.get("type") == "array":
        return f"list of {_value(field['items'])}" if field.get("items") else "list"
    types = field.get("type", "quantity")
    return " or ".join(_TYPES.get(t, t) for t in ([types] if isinstance(types, str) else types))


def _default(field: Schema) -> str:
    default = field.get("default")
    if isinstance(default, dict):
        default = default.get("kind")
    return "" if default is None else f"`{json.dumps(default)}`"


def _prose(node: Schema) -> str:
    return " ".join(node.get("description", "").split()).replace("|", "\\|")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
