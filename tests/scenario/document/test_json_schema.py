import json
import re
import runpy
import shlex
import tomllib

import pytest

import mcdisp
from mcdisp.scenario.section import kinds_of
from support import ROOT, examples

PAGE = (ROOT / "docs/scenario.md").read_text("utf-8")


def test_the_reference_is_in_step_with_the_schema():
    page = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert page == PAGE, "run `python docs/reference.py`"


def test_a_users_kind_has_its_own_descriptions_and_those_that_it_inherits(own_kinds):
    class Stiffer(kinds_of("control")["pd"]):
        kind = "stiffer"
        factor: float = 2.0
        """How much stiffer."""

    definitions = mcdisp.schema()["definitions"]
    keys, usual = (definitions[f"control.{kind}"]["properties"] for kind in ("stiffer", "pd"))
    assert keys["factor"]["description"] == "How much stiffer."
    assert keys["damping"]["description"] == usual["damping"]["description"]


@pytest.fixture(scope="module")
def validator():
    jsonschema = pytest.importorskip("jsonschema")
    jsonschema.Draft7Validator.check_schema(schema := mcdisp.schema())
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize("name", mcdisp.list())
def test_editors_accept_the_bundled_campaigns(validator, name):
    scenario = mcdisp.load(name)
    for text in (scenario.text, scenario.to_toml()):
        validator.validate(tomllib.loads(text))


@pytest.mark.parametrize("slip", [("damping", "dampng"), ('"pd"', '"pid"'), ("58, -580", "58")])
def test_editors_mark_a_slip(validator, slip):
    text = mcdisp.load("okasha-glideslope").text.replace(*slip)
    assert not validator.is_valid(tomllib.loads(text))


def test_the_command_prints_a_schema_whose_references_resolve(cli):
    status, printed, _ = cli("schema")
    definitions = json.loads(printed)["definitions"]
    assert status == 0
    assert set(re.findall(r'"#/definitions/([^"]+)"', printed)) == definitions.keys()
    assert definitions["control.pd"]["properties"]["natural_frequency"]["x-unit"] == "rad/s"


def test_the_examples_of_the_page_work(cli):
    scenario = mcdisp.Scenario(examples("scenario", "toml")[0])
    assert scenario.get("chaser.position") == (0, -1000, 0)
    commands = re.findall(r"^mcdisp (check .*)", PAGE, re.M)
    assert [cli(*shlex.split(command))[0] for command in commands] == [0] * 5
