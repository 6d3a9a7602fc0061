"""The plan that runs flew, as the text that results, shards and checkpoints carry.

Planning again may give another answer, as on another processor. The text is JSON: each leg's times,
and its arrays by their paths. It names no code: the tree that holds those arrays is taken from
planning the scenario again.
"""

import base64
import json
import re
from typing import Any

import jax
import numpy as np
import xarray as xr

from mcdisp.engine.layout import Layout, lay_out, on_grid
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.scenario import Scenario

# Two machines' answers are one plan if each array agrees to this share of its largest value, or
# to this in SI. A planner's iterations stop at about that.
_RELATIVE, _ABSOLUTE = 1e-5, 1e-6
_OF_VERSION_1 = 0.1  # s
# Stored plans name the classes of their trees, so a class that is renamed keeps its name there.
_STORED_NAMES = {"[CheckPoints]": "[Watch]", "[CorrectionWeights]": "[Teams]"}
_UNREADABLE = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


def written(layout: Layout) -> str:
    """The text of a layout's plan."""
    plan = {"duration": layout.duration, "legs": _written(layout.legs), "warnings": layout.warnings}
    if layout.others:
        plan["vehicles"] = {name: _written(legs) for name, (_, legs) in layout.others.items()}
    return json.dumps(plan)


def _written(legs: tuple[Leg, ...]) -> list[dict[str, Any]]:
    return [
        {
            "start": float(leg.start),
            "end": float(leg.end),
            "burn_times": np.asarray(leg.burn_times).tolist(),
            "tree": _shape_of(leg.data),
            "arrays": {
                jax.tree_util.keystr(path): _encoded(leaf)
                for path, leaf in jax.tree.leaves_with_path(leg.data)
            },
        }
        for leg in legs
    ]


def restored(text: str, scenario: Scenario) -> Layout | None:
    """The layout that flies a written plan; None if that does not fit the scenario's phases."""
    fresh = lay_out(scenario)
    if text == written(fresh):
        return fresh
    try:
        plan, data = json.loads(text), {}
        for name, view in scenario.settings.views().items():
            own = _legs(plan)[name]
            likes = [leg.data for leg in fresh.legs_of(name)[: len(view.phase_names())]]
            likes += [None] * (len(own) > len(likes))  # a final coast
            data[name] = [_filled(*pair) for pair in zip(own, likes, strict=True)]
        return _on_grid(scenario, plan, data)
    except _UNREADABLE:
        return None


def layout_of(result: xr.Dataset, scenario: Scenario) -> tuple[Layout, bool]:
    """The layout in which to fly a result's runs again, and whether it has their own plan."""
    own = restored(str(result.attrs.get("plan")), scenario)
    return own or lay_out(scenario), own is not None


def stored_times(result: xr.Dataset, scenario: Scenario) -> Layout:
    """A layout with a result's times, which serves to label its runs and not to fly them."""
    plan = _plan_of(result)
    return _on_grid(scenario, plan, {name: [None] * len(own) for name, own in _legs(plan).items()})


def are_alike(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two results flew one plan, but for rounding. Version 1 shows only its times."""
    first, second = (_numbers(_plan_of(result)) for result in (one, other))
    least = _ABSOLUTE if "plan" in one.attrs else _OF_VERSION_1
    return [a.shape for a in first] == [b.shape for b in second] and all(
        np.allclose(a, b, 0, least + _RELATIVE * abs(a[np.isfinite(a)]).max(initial=0), True)
        for a, b in zip(first, second, strict=True)
    )


def _plan_of(result: xr.Dataset) -> dict[str, Any]:
    if "plan" in result.attrs:
        return json.loads(result.attrs["plan"])
    ends, burns = result["phase_end"].values, np.asarray(result.get("burn_time", ()))
    phases = np.minimum(np.searchsorted(ends, burns), len(ends) - 1)
    legs = [
        {"start": start, "end": end, "burn_times": burns[phases == k], "arrays": {}}
        for k, (start, end) in enumerate(zip([0.0, *ends], ends, strict=False))
    ]
    return {"duration": float(ends[-1]), "legs": legs, "warnings": ()}


def _legs(plan: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    return {CHASER: plan["legs"], **plan.get("vehicles", {})}


def _numbers(plan: dict[str, Any]) -> list[np.ndarray]:
    legs = [leg for own in _legs(plan).values() for leg in own]
    times = [np.array([leg["start"], leg["end"], *leg["burn_times"]]) for leg in legs]
    return times + [1.0 * _decoded(x) for leg in legs for x in leg["arrays"].values()]


def _on_grid(scenario: Scenario, plan: dict[str, Any], data: dict[str, list[Any]]) -> Layout:
    legs = {
        name: [
            Leg._make(
                (*np.array([leg["start"], leg["end"]]), np.array(leg["burn_times"], float), x)
            )
            for leg, x in zip(own, data[name], strict=True)
        ]
        for name, own in _legs(plan).items()
    }
    ends = np.ravel([leg[:2] for own in legs.values() for leg in own])
    for problem in scenario.settings.time.check_length(max(abs(ends))):
        raise scenario.error(problem)
    warnings = tuple(map(str, plan["warnings"]))
    return on_grid(scenario, legs.pop(CHASER), float(plan["duration"]), warnings, legs)


def _filled(leg: dict[str, Any], like: Any) -> Any:
    """A tree like this one, of a written leg's arrays."""
    if leg["tree"] != _shape_of(like):
        raise ValueError("another tree")

    def leaf(path: Any, usual: Any) -> Any:
        array = _decoded(leg["arrays"][jax.tree_util.keystr(path)])
        if _is_key(usual):
            return jax.random.wrap_key_data(
                jax.numpy.asarray(array), impl=jax.random.key_impl(usual)
            )
        return array.item() if type(usual) in (bool, int, float) else array

    return jax.tree.map_with_path(leaf, like)


def _shape_of(tree: Any) -> str:
    """Its nodes and static fields, without the addresses at which functions print."""
    text = re.sub(r" at 0x\w+", "", str(jax.tree.structure(tree)))
    return re.sub(r"\[\w+\]", lambda name: _STORED_NAMES.get(name[0], name[0]), text)


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _encoded(leaf: Any) -> list[Any]:
    array = np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
    return [array.dtype.name, array.shape, base64.b64encode(array.tobytes()).decode()]


def _decoded(encoded: list[Any]) -> np.ndarray:
    dtype, shape, digits = encoded
    return np.frombuffer(base64.b64decode(digits), np.dtype(str(dtype))).reshape(shape)
