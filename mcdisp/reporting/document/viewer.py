"""What the 3-D view is given. `viewer.js` draws it."""

import base64
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting.blocks import Viewer
from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.terminal import plain
from mcdisp.reporting.wording import readable

_MOST_TIMES = 600


def viewer(result: xr.Dataset) -> Iterator[Viewer]:
    """The nominal run and the kept ones, with the zones."""
    (times, nominal), (_, runs) = space.nominal_path(result), space.kept_paths(result)
    stride = math.ceil(len(times) / _MOST_TIMES)
    chosen = np.union1d(range(0, len(times), stride), [len(times) - 1])
    paths = np.concatenate([nominal[None], runs])[:, chosen]
    if not np.isfinite(paths[:, 1:]).any():
        return
    settings, marked = canvas.settings_of(result), canvas.kept_breaking(result)
    records = np.searchsorted(result["time"].values, times[chosen] - 1e-9 * times[-1])
    data: dict[str, Any] = {
        "times": times[chosen].round(3).tolist(),
        "timeUnit": readable("s", times[-1]),
        "paths": base64.b64encode(paths.astype("<f4").tobytes()).decode(),
        "runs": result["kept_run"].values[: len(runs)].tolist() if len(runs) else [],
        "breaking": marked.tolist(),
        "phases": result["phase"].values[records].tolist(),
        "phaseNames": [plain(name).plain for name in result["phase_name"].values],
        "volumes": [{"axes": x.tolist(), "colour": c} for x, c, _ in space.volumes(settings)],
        "corridor": None,
    }
    if (port := space.fixed_port(settings)) and (bound := space.corridor_of(settings)):
        cone, reach = bound[0], max(bound[1], 0.0)
        data["corridor"] = {
            "port": port[0].tolist(),
            "axis": port[1].tolist(),
            "length": reach * math.cos(cone.half_angle),
            "radii": [cone.radius, cone.radius + reach * math.sin(cone.half_angle)],
        }
    caption = "The nominal run is black"
    caption += f", and {len(runs)} kept runs are blue" * (len(runs) > 1)
    caption += ", and this run is blue" * (len(runs) == 1)
    caption += ", or red if they break a requirement" * bool(marked.any())
    yield Viewer(data, f"{caption}. Drag to turn; click, then scroll or pinch, to zoom.")
