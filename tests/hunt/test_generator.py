"""The generated scenarios are valid, and hold every kind. Nothing is flown here."""

import tomllib
import typing

import pydantic
import pytest

from hunt.generator import DRAWS, Case, scenario, toml
from hunt.layout import written_out
from hunt.relations import RELATIONS, chosen
from hunt.shrink import shrink
from mcdisp.scenario import kinds, section

STRUCTURES = 210


@pytest.fixture(scope="module")
def generated():
    cases = [Case(0, DRAWS * k + k % DRAWS) for k in range(STRUCTURES)]
    return [(case, tables := case.tables(), scenario(tables).settings) for case in cases]


def _sections(value):
    if isinstance(value, pydantic.BaseModel):
        yield value
        value = dict(value)
    if isinstance(value, dict | list | tuple):
        for child in value.values() if isinstance(value, dict) else value:
            yield from _sections(child)


def _kinds_left_out(generated):
    kinds.register_all()
    used = {type(each) for _, _, settings in generated for each in _sections(settings)}
    # The settings hold a repeat's copies in its place.
    stated = {phase["kind"] for _, tables, _ in generated for phase in tables["phases"]}
    used |= {section.kinds_of("phase")[kind] for kind in stated}
    return [
        f"{role} {kind}"
        for role in section.roles()
        for kind, spec in section.kinds_of(role).items()
        if spec.__module__.startswith("mcdisp.") and spec not in used
    ]


def test_every_kind_is_generated(generated):
    assert not _kinds_left_out(generated), "add these to tests/hunt: see docs/hunt.md"


def test_a_new_kind_is_missed_until_it_joins(generated, own_kinds):
    class Tether(section.kinds_of("force")["constant"]):
        __module__ = "mcdisp.scenario.kinds.tether"
        kind: typing.ClassVar[str] = "tether"

    assert _kinds_left_out(generated) == ["force tether"]


@pytest.mark.parametrize(
    ("table", "key"),
    [("environment", "truth"), ("environment", "central_body"), ("faults", "kind")],
)
def test_every_choice_is_generated(generated, table, key):
    found = [each for _, _, settings in generated for each in _sections(getattr(settings, table))]
    found = [each for each in found if type(each) is type(found[0])]
    choices = type(found[0]).model_json_schema()["properties"][key]["enum"]
    assert {getattr(each, key) for each in found} == set(choices)


def test_every_relation_has_its_turn(generated):
    used = {each.name for case, tables, _ in generated for each in chosen(tables, case.dice())}
    assert used == set(RELATIONS)


def _outline(value):
    """Without the numbers, or the angles."""
    if isinstance(value, dict):
        return {key: _outline(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_outline(each) for each in value]
    return value if isinstance(value, bool | str) and "deg" not in str(value) else None


def test_the_draws_of_a_structure_differ_only_in_values(generated):
    for case, tables, _ in generated[:30]:
        other = Case(case.seed, case.number ^ 1).tables()
        assert other != tables == case.tables() == tomllib.loads(toml(tables))
        assert _outline(other) == _outline(tables)
        assert other["time"] == tables["time"]
        lengths = ([p["duration"] for p in written_out(x["phases"])] for x in (other, tables))
        assert next(lengths) == next(lengths)


def test_shrinking_keeps_only_what_a_fault_needs(generated):
    tables = next(t for _, t, _ in generated if t.keys() >= {"faults", "navigation", "actuator"})

    def fails(smaller):
        scenario(smaller)  # it is shown only valid ones
        return "navigation" in smaller and "rest" in [p["name"] for p in smaller.get("phases", ())]

    small = shrink(tables, fails, seconds=60)
    needed = {"runs", "seed", "time", "target", "chaser", "phases", "navigation"}
    assert small.keys() == needed
    assert [phase["name"] for phase in small["phases"]] == ["rest"]
    assert small["target"]["orbit"].keys() == {"a", "i"}
    assert small["target"]["orbit"]["a"] % 1e5 == 0
