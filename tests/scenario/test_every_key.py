"""Every numeric key, set or dispersed, changes an output of some scenario or is warned of.

Nothing here names a kind. A new kind or key fails the first test until a scenario in
tests/data/keys states it, and the others then try it.
"""

import typing

import jax
import numpy as np
import pytest

import mcdisp
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.layout import lay_out
from mcdisp.scenario.document.paths import join, sections, traced_values
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Section, kinds_of, roles
from mcdisp.scenario.settings import CAMPAIGN_KEYS, Settings
from support import ROOT

POOL = sorted((ROOT / "tests" / "data" / "keys").glob("*.toml"))
FACTORS = (0.8, 1.25, 2, 0.3, 10, 0.03, 300)  # a limit acts only if it is moved far enough
# These say what to do with a loop, and tests of the commands that read them show their effect.
NOT_FLOWN = (*CAMPAIGN_KEYS, "format_version", "software")


def inside(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from inside(argument)


def numeric_fields(table):
    return [
        name
        for name, field in table.model_fields.items()
        if name not in NOT_FLOWN or table is not Settings
        if str not in inside(field.annotation)  # a name, though it may be written as a number
        if any(
            part in (int, float) or isinstance(part, Quantity)
            for whole in (field.annotation, *field.metadata)
            for part in inside(whole)
            if isinstance(part, type | Quantity)
        )
    ]


def declared(table, name):
    """A key is one key in all the kinds that inherit it."""
    return next(c for c in table.__mro__[::-1] if name in vars(c).get("__annotations__", {})), name


def all_tables(table=Settings):
    yield table
    for name, field in table.model_fields.items():
        if name != "software" and (name not in NOT_FLOWN or table is not Settings):
            for part in inside(field.annotation):
                if isinstance(part, type) and issubclass(part, Section) and part is not table:
                    yield from all_tables(part)


def stated(scenario):
    """Each numeric key that has a value: its path, its table and its name."""
    for path, section in sections(scenario._stated):
        if not path.startswith(NOT_FLOWN):
            names = {*numeric_fields(type(section))}
            names |= {name for name in type(section).model_fields if section.quantity(name)}
            for name in sorted(names):
                if not isinstance(getattr(section, name), Section | str | None):
                    yield join(path, name), section, name


def others(section, name):
    """Other values to try, as a file would state them."""
    value, quantity = getattr(section, name), section.quantity(name)
    if quantity is None:
        if isinstance(value, int):
            return [value + 1, value - 1, 0, 4 * value + 1, 50 * value]
        return [(np.asarray(value) * factor).tolist() for factor in FACTORS]
    value = np.asarray(value)
    uneven = 1 + 0.1 * np.arange(value.size).reshape(value.shape)  # so that a direction turns
    tries = [np.where(value, value * factor, 0.01 * factor) * uneven for factor in FACTORS]
    if name == "quaternion":
        tries = [each / np.linalg.norm(each) for each in tries]
    tries += [np.full_like(value, quantity.at_least, float)] if quantity.at_least else []
    tries += [value * 1.001, np.roll(value, 1)]
    if not quantity.traced:
        tries = [value * factor for factor in (2, 0.5, 10, 0.1, 1.01)]
    return [quantity.written(each.tolist()) for each in tries if quantity.allows(each).all()]


def is_warned_of(path, scenario):
    keys = (warning.partition(": ")[0] for warning in scenario.warnings)
    return any(f"{path}.".startswith(f"{key}.") or path in key for key in keys)


def outputs(flown):
    """(numbers, runs): all that a result is made from."""
    arrays = jax.tree.leaves((flown.snapshots, flown.metrics, flown.status))
    rows = [np.reshape(array, (-1, len(flown.runs))) for array in arrays]
    return np.nan_to_num(np.vstack(rows), nan=-1.0, posinf=1.0, neginf=1.0)


def differ(one, other):
    return one.shape != other.shape or not np.allclose(one, other, rtol=1e-11, atol=1e-12)


def test_the_pool_states_every_kind_and_every_key():
    kinds = [kind for role in roles() if role != "dispersion" for kind in kinds_of(role).values()]
    tables = {table for top in (Settings, *kinds) for table in all_tables(top)}
    wanted = {declared(table, name) for table in tables for name in numeric_fields(table)}
    scenarios = [mcdisp.load(file) for file in POOL]
    used = {type(section) for each in scenarios for _, section in sections(each._stated)}
    given = {declared(type(s), name) for each in scenarios for _, s, name in stated(each)}
    assert sorted(f"{kind.role} {kind.kind}" for kind in kinds if kind not in used) == []
    assert sorted(f"{table.__name__}.{name}" for table, name in wanted - given) == []


def idle_keys(acting):
    """The keys that `acting(scenario, keys)` finds to act in no scenario of the pool."""
    shown, idle = set(), {}
    for file in POOL:
        scenario = mcdisp.load(file)
        keys = [key for key in stated(scenario) if declared(type(key[1]), key[2]) not in shown]
        paths = acting(scenario, keys)
        for path, section, name in keys:
            idle[key := declared(type(section), name)] = f"{file.name}: {path}"
            shown |= {key} if path in paths else set()
    return sorted(path for key, path in idle.items() if key not in shown)


@pytest.mark.validate
def test_setting_a_key_changes_an_output():
    assert idle_keys(acting_when_set) == []


@pytest.mark.validate
def test_dispersing_a_key_changes_an_output():
    assert idle_keys(acting_when_dispersed) == []


def acting_when_set(scenario, keys):
    runs = np.arange(4)
    campaign, grid = Campaign(scenario, tile=8), lay_out(scenario)
    before, traced = outputs(campaign.fly(runs)), traced_values(scenario.settings)

    def acts(path, value):
        try:
            changed = scenario.set({path: value})
            if is_warned_of(path, changed):
                return True
            if path in traced and np.shape(changed.get(path)) == np.shape(traced[path]):
                campaign.assemble(changed.settings)  # on the old plan, which is far quicker
                if differ(before, outputs(campaign.fly(runs))):
                    return True
            layout = lay_out(changed)
        except mcdisp.ScenarioError:
            return False
        # The times of the records and of the phases' ends are outputs, and need no flight.
        times = [
            np.append(each.record_times, [leg.end for leg in each.legs]) for each in (grid, layout)
        ]
        return differ(*times) or differ(before, outputs(Campaign(changed, tile=8).fly(runs)))

    return {path for path, *key in keys if any(acts(path, value) for value in others(*key))}


def acting_when_dispersed(scenario, keys):
    tries = {}
    for path, section, name in keys:
        if (quantity := section.quantity(name)) and quantity.traced:
            try:
                alone = scenario.set(
                    {f"dispersions.{path}": {"kind": "normal", "sigma": quantity.written(0.0)}}
                )
            except mcdisp.ScenarioError:
                continue  # refused by name
            if not is_warned_of(path, alone):
                tries[path] = [quantity.written(getattr(section, name)), *others(section, name)]
    told = {path for path, *_ in keys} - tries.keys()  # refused, or warned of
    if not tries:
        return told
    # One campaign: each run changes one key of run 0, and all have its noise.
    rows = [
        (None, 0),
        *((path, k) for path, values in tries.items() for k in range(1, len(values))),
    ]
    tables = {
        path: {"kind": "table", "values": [values[k if own == path else 0] for own, k in rows]}
        for path, values in tries.items()
    }
    campaign = Campaign(scenario.set({"dispersions": tables, "runs": len(rows)}), tile=32)
    flown = []
    for runs in np.split(np.arange(len(rows)), range(32, len(rows), 32)):
        lenders = dict.fromkeys(campaign.sampler.noise_sources, 0 * runs)
        flown.append(outputs(campaign.fly_draws(runs, campaign.sampler.draw(runs, lenders))))
    first, *changed = np.hstack(flown).T
    acting = {path for (path, _), run in zip(rows[1:], changed, strict=True) if differ(first, run)}
    return acting | told
