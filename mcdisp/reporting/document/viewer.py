"""What the 3-D view is given. `viewer.js` draws it."""

import base64
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting.blocks import Viewer, counted
from mcdisp.reporting.figures import canvas, fleet, space
from mcdisp.reporting.terminal import plain
from mcdisp.reporting.viewpoint import vehicle_of, whole_of
from mcdisp.reporting.wording import readable
from mcdisp.scenario.settings import Settings

_MOST_TIMES = 600
_HANDLING = "Drag to turn; click, then scroll or pinch, to zoom."


def viewer(result: xr.Dataset) -> Iterator[Viewer]:
    """The nominal run and the kept ones, with the zones."""
    (times, nominal), (_, runs) = space.nominal_path(result), space.kept_paths(result)
    paths, marked = np.concatenate([nominal[None], runs]), canvas.kept_breaking(result)
    if (data := _data(result, times, paths, canvas.settings_of(result))) is None:
        return
    data["runs"] = result["kept_run"].values[: len(runs)].tolist() if len(runs) else []
    data["breaking"] = marked.tolist()
    caption = "The nominal run is black"
    caption += f", and {len(runs)} kept runs are blue" * (len(runs) > 1)
    caption += ", and this run is blue" * (len(runs) == 1)
    caption += ", or red if they break a requirement" * bool(marked.any())
    yield Viewer(data, f"{caption}. {_HANDLING}")


def fleet_viewer(own: xr.Dataset) -> Iterator[Viewer]:
    """Every vehicle in the target's frame. The clock and "Follow" are of the one that `own` is."""
    result = whole_of(own)
    times, nominal, runs = fleet.paths(result)
    names, colours = result["vehicle"].values.tolist(), fleet.colours(result)
    lead = max(names.index(vehicle_of(own)), 1)
    order = [lead, *(k for k in range(1, len(names)) if k != lead)]
    paths = np.concatenate([nominal[None], runs])[:, order].reshape(-1, len(times), 3)
    phased = own if names[lead] == vehicle_of(own) else result
    if (data := _data(phased, times, paths, fleet.guarding(canvas.settings_of(result)))) is None:
        return
    data["vehicles"] = [{"name": plain(names[k]).plain, "colour": colours[k]} for k in order]
    data["target"] = {"name": names[0], "colour": colours[0]}
    faint = f", and faintly {counted(len(runs), 'kept run')}" * bool(len(runs))
    yield Viewer(data, f"The nominal run{faint}, in the target's frame. {_HANDLING}")


def _data(
    result: xr.Dataset, times: np.ndarray, paths: np.ndarray, zoned: Settings | None
) -> dict[str, Any] | None:
    """Of `paths` (paths, times, 3); None if none gets beyond its start."""
    stride = math.ceil(len(times) / _MOST_TIMES)
    chosen = np.union1d(range(0, len(times), stride), [len(times) - 1])
    if not np.isfinite((paths := paths[:, chosen])[:, 1:]).any():
        return None
    records = np.searchsorted(result["time"].values, times[chosen] - 1e-9 * times[-1])
    volumes = space.volumes(zoned) if zoned else []
    data: dict[str, Any] = {
        "times": times[chosen].round(3).tolist(),
        "timeUnit": readable("s", times[-1]),
        "paths": base64.b64encode(paths.astype("<f4").tobytes()).decode(),
        "phases": result["phase"].values[records].tolist(),
        "phaseNames": [plain(name).plain for name in result["phase_name"].values],
        "volumes": [{"axes": x.tolist(), "colour": c} for x, c, _ in volumes],
        "corridor": None,
    }
    if zoned and (port := space.fixed_port(zoned)) and (bound := space.corridor_of(zoned)):
        cone, reach = bound[0], max(bound[1], 0.0)
        data["corridor"] = {
            "port": port[0].tolist(),
            "axis": port[1].tolist(),
            "length": reach * math.cos(cone.half_angle),
            "radii": [cone.radius, cone.radius + reach * math.sin(cone.half_angle)],
        }
    return data
