"""A comparison of linear models, in words."""

import numpy as np
import xarray as xr

from mcdisp.reporting.blocks import Blocks, Code, Heading, Note, Table, number


def reach(result: xr.Dataset) -> str:
    """The greatest range of the nonlinear drift."""
    return f"{number(np.linalg.norm(result['position_truth'], axis=-1).max())} m"


def overview(result: xr.Dataset) -> Blocks:
    """What `mcdisp compare` prints."""
    title = f"{result.attrs['name']}: {result['time'].values[-1]:g} s of free drift"
    yield Heading(f"{title}, out to {reach(result)}. Errors against the nonlinear motion:")
    yield from models(result)


def models(result: xr.Dataset) -> Blocks:
    """Each model's errors, and which to choose."""
    names, worst = result["model"].values, result["max_position_error"].values
    final = np.linalg.norm(result["position_error"].values[:, -1], axis=-1)
    speeds = result["max_velocity_error"].values
    rows = zip(map(Code, names), result["omits"].values, worst, final, speeds, strict=True)
    yield Table(("Model", "leaves out", "largest (m)", "final (m)", "largest (m/s)"), [*rows], 2)
    for name, reason in zip(names, result["refusal"].values, strict=True):
        if reason:
            yield Note(f"{name} does not apply: {reason}.")
    if np.isfinite(worst).any():
        best = np.nanargmin(worst)
        yield Note(f"Closest: {names[best]}, within {number(worst[best])} m.", "good")
    if "tolerance" in result:
        good = names[result["within_tolerance"].values > 0]
        limit = f"within {number(float(result['tolerance']))} m"
        yield Note(f"Simplest {limit}: {good[0]}." if len(good) else f"None is {limit}.")
