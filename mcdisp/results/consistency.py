"""Whether a filter is far too sure of itself, apart from the faults that it is not told of."""

import numpy as np

from mcdisp.kernels.status import Status
from mcdisp.results.moments import Moments
from mcdisp.results.partial import Partial
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.sensors.visibility import longest_flight
from mcdisp.scenario.settings import Settings

_OVERCONFIDENT = 60.0  # ten times the mean NEES of a consistent filter
_FEWEST = 10  # runs


def overconfidence(settings: Settings, whole: Partial) -> str | None:
    """The warning that the NEES at any record gives cause for.

    Only its moments over all runs are kept. If a share p of them have met a fault, the mean of the
    rest is at least the whole mean less sqrt(p / (1 - p)) standard deviations. That bound is loose
    for a common fault, so the final errors of the sound runs are tried too.
    """
    nees, ok = whole.moments["nees"], whole.rows["status"] == Status.OK
    mean, count = nees.mean[:, 0], nees.samples
    onsets = _onsets(settings, whole)[ok]
    struck = np.searchsorted(np.sort(onsets), _latest_times(settings, len(mean)), "left")
    sound = count - struck
    with np.errstate(all="ignore"):
        least = mean - np.sqrt(nees.scatter[:, 0, 0] / count * struck / sound)
    peak = np.where((sound >= _FEWEST) & np.isfinite(least), least, 0.0).max()
    if np.isinf(onsets).all():
        words = f"the mean NEES reaches {peak:.3g}"
    elif (sound[1:] < _FEWEST).all():  # nothing sets the faults apart
        peak = np.where(count >= _FEWEST, mean, 0.0).max()
        words = f"with the faults, which it is not told of, the mean NEES reaches {peak:.3g}"
    else:
        peak = max(peak, _final_sum(whole, ok, np.isinf(onsets)))
        words = f"the mean NEES of the runs without a fault reaches at least {peak:.3g}"
    return f"{words}, not 6: the filter is far too sure" if peak > _OVERCONFIDENT else None


def overconfidence_at_all(nees: Moments, has_faults: bool) -> str | None:
    """The same from those moments alone, which do not set the runs with faults apart."""
    peak = np.where(nees.samples >= _FEWEST, nees.mean[:, 0], 0.0).max()
    words = (
        "with any faults, which it is not told of, " * has_faults
        + f"the mean NEES reaches {peak:.3g}"
    )
    return f"{words}, not 6: the filter is far too sure" if peak > _OVERCONFIDENT else None


def _onsets(settings: Settings, whole: Partial) -> np.ndarray:
    """s, (runs,): when a fault first misleads each run's filter; infinite if none does."""
    onsets = np.full(len(whole.rows["status"]), np.inf)
    for fault in settings.faults:
        if fault.kind == "off" and fault.part.startswith("sensors.") and not settings.rotates:
            continue  # the filter knows which readings it lacks, but not what the attitude's does
        has_it = whole.rows[f"metric/fault_{identifier(fault.name, settings.faults)}"] == 1
        start = whole.rows.get(f"draw/faults.{fault.name}.start", fault.start)
        start = np.maximum(start - settings.time.step / 2, 0.0)  # it hits a sample at its start
        onsets = np.where(has_it, np.minimum(onsets, start), onsets)
    return onsets


def _latest_times(settings: Settings, records: int) -> np.ndarray:
    """s: for each record, a time that it is not after. The last two may both be at the end."""
    spacing = settings.time.record_every or longest_flight(settings) / max(records - 3, 1)
    spacing = min(max(spacing, settings.time.step), np.finfo(float).max / records)
    return spacing * np.arange(records)


def _final_sum(whole: Partial, ok: np.ndarray, sound: np.ndarray) -> float:
    """The sound runs' mean squared final errors over their variances, summed: 6 if consistent.

    The variances of all runs are summed, which can only lower it.
    """
    variance = whole.moments["filter_variance"]
    total = variance.mean[-1] * variance.samples[-1]
    squares = (whole.rows["final_nav_error"][ok][sound] ** 2).sum(axis=0)
    return float((squares[total > 0] / total[total > 0]).sum()) if sound.sum() >= _FEWEST else 0.0
