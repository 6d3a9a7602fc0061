"""What a layout of thrusters can give. A wrench is a force, N, then a torque, N m."""

import numpy as np

_EXACT = 1e-6  # of the strongest thruster's effect


def lacking(wrenches: np.ndarray) -> str:
    """In words, the pure forces and torques that no firing of (thrusters, 6) gives; or nothing.

    Each signed axis is tried by non-negative least squares: if all can be given, so can any sum.
    Rows of three are torques alone.
    """
    from scipy.optimize import nnls

    parts = wrenches.reshape(len(wrenches), -1, 3)
    largest = abs(parts).max(axis=(0, 2), initial=0.0, keepdims=True)
    columns = (parts / np.where(largest > 0, largest, 1.0)).reshape(wrenches.shape).T
    if not np.isfinite(columns).all():
        return "any finite force or torque"
    phrases, axes = [], np.eye(len(columns)).reshape(-1, 3, len(columns))
    for words, own in zip(("force along", "torque about")[-len(axes) :], axes, strict=True):
        missing = [
            f"{mark}{name}"
            for name, axis in zip("XYZ", own, strict=True)
            for mark, sense in (("+", 1), ("-", -1))
            if nnls(columns, sense * axis, maxiter=100 * len(wrenches))[1] > _EXACT
        ]
        if missing:
            phrases.append(f"a pure {words} {', '.join(missing)}")
    return ", or ".join(phrases)


def greatest(wrenches: np.ndarray, direction: np.ndarray) -> float:
    """The greatest torque-free force, N, of (thrusters, 6) along (3,), by linear programming."""
    from scipy.optimize import linprog

    count, wanted = len(wrenches), np.pad(direction / np.linalg.norm(direction), (0, 3))
    if not np.isfinite(wrenches).all():
        return 0.0
    found = linprog(
        -np.eye(count + 1)[-1],
        A_eq=np.column_stack([wrenches.T, -wanted]),
        b_eq=np.zeros(6),
        bounds=[(0, 1)] * count + [(0, None)],
    )
    return float(found.x[-1]) if found.success else 0.0
