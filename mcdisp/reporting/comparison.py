"""The table of a model comparison."""

import numpy as np
import xarray as xr

from mcdisp.reporting.terminal import number, print_table, say


def print_comparison(result: xr.Dataset) -> None:
    """Print what `mcdisp.compare` returns."""
    farthest = number(np.linalg.norm(result["position_truth"], axis=-1).max())
    title = f"{result.attrs['name']}: {result['time'].values[-1]:g} s of free drift"
    say(f"{title}, out to {farthest} m. Errors against the nonlinear motion:", style="bold")
    final = np.linalg.norm(result["position_error"].values[:, -1], axis=-1)
    names, worst = result["model"].values, result["max_position_error"].values
    rows = zip(
        names,
        result["omits"].values,
        worst,
        final,
        result["max_velocity_error"].values,
        strict=True,
    )
    header = ("Model", "leaves out", "largest (m)", "final (m)", "largest (m/s)")
    print_table(header, rows, words=2)
    say("")
    for name, reason in zip(names, result["refusal"].values, strict=True):
        if reason:
            say(f"{name} does not apply: {reason}.")
    if np.isfinite(worst).any():
        say(f"Closest: {names[np.nanargmin(worst)]}.")
    if "tolerance" in result:
        good, limit = (
            names[result["within_tolerance"].values > 0],
            number(float(result["tolerance"])),
        )
        say(f"Simplest within {limit} m: {good[0]}." if len(good) else f"None is within {limit} m.")
