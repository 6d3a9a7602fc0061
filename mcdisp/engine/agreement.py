"""Whether two back ends fly the same runs."""

import numpy as np

from mcdisp.engine.rollout import Metrics
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import Snapshot

_ROUNDING = 1e-4  # of a figure's largest value; noise is float32, and filters amplify its last bit


def disagreement(one: tuple[Snapshot, Metrics], other: tuple[Snapshot, Metrics]) -> str | None:
    """The name of a figure on which two flights of the same runs differ by more than rounding.

    Sooner or later rounding tips a thruster's switch or a pixel, and the two flights of a run then
    part. So most runs must agree closely at first, and within their own spread in the end.
    """
    early = len(one[0].status) // 8 + 2
    for name in ("state_rtn", "estimate_rtn", "variance", "delta_v"):
        if not _agree(getattr(one[0], name)[:early], getattr(other[0], name)[:early], 0):
            return name
    return next((name for name in one[1] if not _agree(one[1][name], other[1][name], 1)), None)


def _agree(ours: Tree, theirs: Tree, spreads: float) -> bool:
    finite = np.where(np.isfinite(theirs), theirs, 0.0)
    margin = _ROUNDING * abs(finite).max() + spreads * np.ptp(finite, axis=-1, keepdims=True)
    return bool((np.isclose(ours, theirs, 0, margin, equal_nan=True).mean(axis=-1) >= 0.5).all())
