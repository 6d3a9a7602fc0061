"""The JSON Schema of a scenario file, for editors and for the manual's reference."""

import inspect
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from mcdisp.scenario.section import Section, bases, kinds_of, roles

_DIALECT = "http://json-schema.org/draft-07/schema#"  # the newest that TOML editors all read
_REFERENCE = "#/definitions/{model}"
_RELEASED_NAMES = {"signal": "Condition"}  # roles that were one table, with all their kinds' keys
_TABLE_OF_CASES = {
    "type": "string",
    "description": "A CSV with a row for each run and a column for each parameter.",
}
_UNFILLED = {
    "type": "object",
    "properties": {"kind": {"type": "string", "description": "As the plug-in names it."}},
    "required": ["kind"],
}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a key's title would only repeat it."""

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        described = super().default_schema(schema)
        return {k: v for k, v in described.items() if k != "default" or v not in (None, [], "")}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value


def schema_of(root: type[Section]) -> dict[str, Any]:
    """The JSON Schema of a top table, and of every registered kind."""
    kinds = {role: kinds_of(role) for role in roles()}
    models = [root, *(model for choices in kinds.values() for model in choices.values())]
    references, found = models_json_schema(
        [(model, "validation") for model in models],
        ref_template=_REFERENCE,
        schema_generator=_ForToml,
    )
    definitions = found["$defs"]

    def take(model: Any) -> dict[str, Any]:
        return definitions.pop(references[model, "validation"]["$ref"].rpartition("/")[2])

    top = take(root)
    for role, choices in kinds.items():
        for kind, model in choices.items():
            table = take(model)
            table["properties"] = {model.kind_key: {"const": kind}} | table["properties"]
            table["required"] = [model.kind_key, *table.get("required", ())]
            definitions[f"{role}.{kind}"] = table | {"title": kind}
        summary = inspect.cleandoc(bases()[role].__doc__).partition(". ")[0].rstrip(".")
        definitions[role] = {
            "description": summary + ".",
            "oneOf": [_reference(f"{role}.{kind}") for kind in choices],
        }
    for role, base in bases().items():  # only plug-ins fill some
        definitions.setdefault(role, _UNFILLED | {"description": inspect.cleandoc(base.__doc__)})
    for role, name in _RELEASED_NAMES.items():
        keys: dict[str, Any] = {
            key: {} for model in kinds[role].values() for key in model.model_fields
        }
        choice = {bases()[role].kind_key: {"enum": list(kinds[role])}}
        definitions[name] = definitions.pop(role) | {"properties": choice | keys}
    top["properties"]["dispersions"] |= {
        "properties": {"file": _TABLE_OF_CASES},
        "additionalProperties": _reference("dispersion"),
    }
    heading = {"title": "mcdisp scenario", "description": "One Monte Carlo campaign."}
    return _with_roles({"$schema": _DIALECT, **top, **heading, "definitions": definitions})


def _reference(name: str) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=_RELEASED_NAMES.get(name, name))}


def _with_roles(node: Any) -> Any:
    """Point each field that `ByKind` marked at its role's kinds."""
    if isinstance(node, list):
        return [_with_roles(item) for item in node]
    if not isinstance(node, dict):
        return node
    others = {key: _with_roles(value) for key, value in node.items() if key != "x-role"}
    return _reference(node["x-role"]) | others if "x-role" in node else others
