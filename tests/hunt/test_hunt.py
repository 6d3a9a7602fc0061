"""A few generated scenarios keep their relations, and a wrong figure breaks them."""

import copy
import tomllib

import pytest

from hunt import budgets
from hunt.__main__ import main
from hunt.flight import Flight
from hunt.generator import Case
from hunt.relations import RELATIONS, Relation
from hunt.search import examine

ENCOUNTER, HOPS, PULSES, DOCKING = Case(0, 40), Case(0, 51), Case(0, 60), Case(0, 22)
APPROACH, KEEPING = Case(0, 10), Case(0, 300)
FLEET, CONVOY, TUG = Case(0, 150), Case(0, 160), Case(0, 170)
SIGHTLINE, HELIX = Case(0, 180), Case(0, 200)


def _with_wrong(flight, name, change):
    """The flight as a faulty mcdisp would give it."""
    wrong = copy.copy(flight)
    assert flight.verdicts  # which are then kept
    wrong.verdicts, wrong.result = flight.verdicts, flight.result.copy(deep=True)
    wrong.result[name].values[:] = change(flight[name])
    return wrong


@pytest.fixture(scope="module")
def approach():
    return Flight(APPROACH.tables())


@pytest.mark.parametrize(
    ("relation", "name", "change"),
    [
        ("ranges", "min_range", lambda x: x + 0.1),
        ("ranges", "ellipsoid_ratio", lambda x: x * 0.99),
        ("delta_v", "delta_v_gate", lambda x: x + 1e-4),
        pytest.param(
            "record_every", "miss_distance", lambda x: x + 1e-3, marks=pytest.mark.validate
        ),
    ],
)
def test_a_relation_holds_and_a_wrong_figure_breaks_it(approach, relation, name, change):
    assert RELATIONS[relation].problems(approach) == []
    problems = RELATIONS[relation].problems(_with_wrong(approach, name, change))
    assert problems
    assert all(each.startswith("run ") for each in problems)


def test_a_withheld_verdict_claims_nothing(approach):
    wrong = _with_wrong(approach, "min_range", lambda x: x + 0.1)
    wrong.verdicts = [each | {"verified": False, "doubt": "a reason"} for each in wrong.verdicts]
    assert RELATIONS["ranges"].problems(wrong) == []


def test_the_command_writes_a_finding(approach, monkeypatch, tmp_path, capsys):
    def delta_v(flight):
        return budgets.delta_v(_with_wrong(flight, "delta_v", lambda x: x + 1))

    options = ["--seed=0", "--first=10", "--count=1", "--jobs=1", "--shrink=0"]
    options += [f"--output={tmp_path}", "--only", "delta_v"]
    assert main(options) == 0
    assert not list(tmp_path.iterdir())
    monkeypatch.setitem(RELATIONS, "delta_v", Relation(delta_v))
    assert main(options) == 1
    text = (tmp_path / "delta_v-0-10.toml").read_text()
    assert text.startswith("# Seed 0, scenario 10 (approach) breaks delta_v:\n# run 0: delta_v is")
    assert tomllib.loads(text) == approach.tables
    assert "1 of 1 flown, 1 with a verdict, 1 findings" in capsys.readouterr().out


@pytest.mark.validate
@pytest.mark.parametrize(
    ("case", "relations"),
    [
        (ENCOUNTER, ["ranges", "split_coast"]),
        (HOPS, ["ranges", "delta_v"]),
        (APPROACH, ["longer_time_out", "renaming", "evidence", "gain_matrix"]),
    ],
    ids=lambda value: value.mission if isinstance(value, Case) else "",
)
def test_generated_scenarios_keep_their_relations(case, relations, own_kinds):
    tally = examine([case], relations)
    assert tally.checked == relations
    assert tally.vouched == 1
    assert [finding.problems for finding in tally.findings] == []


@pytest.mark.validate
@pytest.mark.parametrize(
    ("case", "relation", "name", "change"),
    [
        (DOCKING, "contact", "contact_lateral_offset", lambda x: x + 0.1),
        (PULSES, "peak", "max_acceleration", lambda x: x / 2),
        (KEEPING, "loss_of_thrust", "passive_min_range", lambda x: x * 10 + 1000),
        (FLEET, "paths", "vehicle_position", lambda x: x + 0.1),
        (FLEET, "separations", "pair_min_range", lambda x: x - 0.1),
        (FLEET, "drifts", "pair_passive_min_range", lambda x: x * 1.1),
        (FLEET, "nearest_pair", "min_separation", lambda x: x + 0.1),
        (FLEET, "replay", "vehicle_velocity", lambda x: x + 1e-3),
        (CONVOY, "partner_goal", "miss_distance_stay_2", lambda x: x + 0.01),
        (TUG, "tanks", "propellant", lambda x: x * 1.01),
        (TUG, "sunlight", "shadowed_time", lambda x: x + 200),
        (SIGHTLINE, "sky_axes", "miss_distance", lambda x: x + 0.01),
        (HELIX, "dead_band", "min_rn_separation", lambda x: x + 1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_costly_relation_holds_and_a_wrong_figure_breaks_it(case, relation, name, change):
    flight = Flight(case.tables())
    assert RELATIONS[relation].problems(flight) == []
    problems = RELATIONS[relation].problems(_with_wrong(flight, name, change))
    assert problems
    assert all(name in each for each in problems)
