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
    legs = [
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
        for leg in layout.legs
    ]
    return json.dumps({"duration": layout.duration, "legs": legs, "warnings": layout.warnings})


def restored(text: str, scenario: Scenario) -> Layout | None:
    """The layout that flies a written plan; None if that does not fit the scenario's phases."""
    fresh = lay_out(scenario)
    if text == written(fresh):
        return fresh
    try:
        plan = json.loads(text)
        likes = [leg.data for leg in fresh.legs[: len(scenario.settings.phase_names())]]
        likes += [None] * (len(plan["legs"]) > len(likes))  # a final coast
        data = [_filled(*pair) for pair in zip(plan["legs"], likes, strict=True)]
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
    return _on_grid(scenario, plan, [None] * len(plan["legs"]))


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


def _numbers(plan: dict[str, Any]) -> list[np.ndarray]:
    times = [np.array([leg["start"], leg["end"], *leg["burn_times"]]) for leg in plan["legs"]]
    return times + [1.0 * _decoded(x) for leg in plan["legs"] for x in leg["arrays"].values()]


def _on_grid(scenario: Scenario, plan: dict[str, Any], data: list[Any]) -> Layout:
    legs = [
        Leg._make((*np.array([leg["start"], leg["end"]]), np.array(leg["burn_times"], float), own))
        for leg, own in zip(plan["legs"], data, strict=True)
    ]
    for problem in scenario.settings.time.check_length(max(abs(np.ravel([x[:2] for x in legs])))):
        raise scenario.error(problem)
    return on_grid(scenario, legs, float(plan["duration"]), tuple(map(str, plan["warnings"])))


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
