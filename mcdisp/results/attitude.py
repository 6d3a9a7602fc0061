"""The variables of a dataset that describe rotation."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

_COORDINATES = {
    "body_axis": (["x", "y", "z"], "axis of the vehicle's body"),
    "inertial_axis": (["x", "y", "z"], "axis of the scenario's inertial frame"),
    "quaternion": (["w", "x", "y", "z"], "element of a quaternion"),
    "port_axis": (["x", "y", "z"], "out along the port's axis, across, up"),
}
_SERIES = {
    "attitude": ("quaternion", "1", "chaser's attitude, body to inertial"),
    "attitude_rtn": ("quaternion", "1", "chaser's attitude, body to RTN"),
    "rate": ("body_axis", "rad/s", "chaser's inertial rate"),
    "target_attitude": ("quaternion", "1", "target's attitude, body to inertial"),
    "target_attitude_rtn": ("quaternion", "1", "target's attitude, body to RTN"),
    "target_rate": ("body_axis", "rad/s", "target's inertial rate"),
    "attitude_error": ("body_axis", "rad", "rotation from the attitude goal"),
    "nav_attitude_error": ("body_axis", "rad", "rotation from the true attitude to its estimate"),
    "port_position": ("port_axis", "m", "position of the chaser's port from the target's"),
}
Variables = Iterator[tuple[str, xr.Variable]]


def _variable(dims: tuple[str, ...], values: object, units: str, words: str) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": words})


def coordinates(variables: Iterable[xr.Variable]) -> dict[str, xr.Variable]:
    """The labels of those dimensions of rotation that some of these have."""
    dims = {dim for each in variables for dim in each.dims}
    return {
        name: _variable((name,), labels, "1", words)
        for name, (labels, words) in _COORDINATES.items()
        if name in dims
    }


def samples(form: str, dims: tuple[str, ...], columns: Mapping[str, np.ndarray]) -> Variables:
    """The columns `series/NAME`, under names in which `{}` stands for NAME."""
    for name, (axis, units, words) in _SERIES.items():
        if (values := columns.get(f"series/{name}")) is not None:
            yield form.format(name), _variable((*dims, axis), values, units, words)


def statistics(moments: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Variables:
    """From the mean (time, n) and the covariance (time, n, n) of each `series/NAME`."""
    for name, (axis, units, words) in _SERIES.items():
        if f"series/{name}" not in moments:
            continue
        mean, covariance = moments[f"series/{name}"]
        spread = (axis, units)
        if axis == "quaternion":
            (mean, covariance), spread = _about_mean(mean, covariance), ("body_axis", "rad")
        sigma = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
        yield f"{name}_mean", _variable(("time", axis), mean, units, f"mean {words}")
        words = f"standard deviation of {words}"
        yield f"{name}_std", _variable(("time", spread[0]), sigma, spread[1], words)
    if (own := moments.get("series/filter_attitude_variance")) is not None:
        sigma, words = np.sqrt(np.maximum(own[0], 0)), "RMS of the filter's own attitude sigma"
        yield "filter_attitude_sigma", _variable(("time", "body_axis"), sigma, "rad", words)
    if (nees := moments.get("series/attitude_nees")) is not None:
        words = "mean normalised attitude estimation error squared"
        yield "attitude_nees_mean", _variable(("time",), nees[0][:, 0], "1", words)


def _about_mean(mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean attitude (time, 4), and the covariance (time, 3, 3) of the rotation from it.

    Both come from the mean of q q', to which a quaternion's sign is nothing (Markley and others
    2007). The rotation is twice the vector part, which is the rotation vector while it is small.
    """
    known = np.isfinite(mean).all(axis=1)
    lone = ~np.isfinite(covariance).all(axis=(1, 2))  # one run has a mean, but no spread
    mean, covariance = np.nan_to_num(mean), np.nan_to_num(covariance)
    centre = np.linalg.eigh(covariance + mean[:, :, None] * mean[:, None]).eigenvectors[..., -1]
    w, x, y, z = (centre := np.where(centre[:, :1] < 0, -centre, centre)).T
    jacobian = 2 * np.moveaxis(np.array([[-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]]), -1, 0)
    offset = jacobian @ mean[:, :, None]
    spread = jacobian @ covariance @ jacobian.swapaxes(1, 2) + offset @ offset.swapaxes(1, 2)
    return np.where(known[:, None], centre, np.nan), np.where(lone[:, None, None], np.nan, spread)
