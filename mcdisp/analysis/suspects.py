"""What was unusual in some runs of a campaign: their draws, faults, aborts and time-outs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcdisp.results.draws import recorded_draws
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.settings import Settings

RARE = 0.02  # a draw with no more than this share of the runs beyond it is unusual
_CLEAR = 4.0  # standard errors: of a hundred idle draws, one passes this in 1 of 160 campaigns
_EVENTS = ("fault_", "aborted_", "timed_out_", "out_of_propellant")
_ELEMENTS = {"r": "radial", "t": "along-track", "n": "normal"}


class Draw(NamedTuple):
    """One dispersed number."""

    name: str
    units: str
    values: np.ndarray  # (runs,); NaN in a run on which it has no bearing

    @property
    def varies(self) -> bool:
        """Whether the runs on which it bears differ in it."""
        return bool(np.fmax.reduce(self.values) > np.fmin.reduce(self.values))

    def beyond(self, k: int) -> float:
        """The share of runs at or beyond the k-th one's value; negative in the low tail."""
        known, value = self.values[np.isfinite(self.values)], self.values[k]
        if np.isnan(value):
            return 1.0
        low, high = (known <= value).mean(), (known >= value).mean()
        return float(-low if low < high else high)

    def lean(self, chosen: np.ndarray) -> tuple[float, float]:
        """The mean and the RMS of some runs' values, in sigmas from the mean of all.

        Each is 0 unless it stands clear of what as many runs taken at random would show.
        """
        scores = (self.values - np.nanmean(self.values)) / np.nanstd(self.values)
        own = scores[chosen & np.isfinite(scores)]
        if not 0 < len(own) < (known := np.isfinite(scores).sum()):
            return 0.0, 0.0
        # They are taken from the campaign without replacement, which narrows chance.
        mean, square, root = own.mean(), (own**2).mean(), np.sqrt(len(own) / (1 - len(own) / known))
        # Squares are skewed, so a few of them must stand out by more.
        wide = (square - 1) * root > (_CLEAR + 8 / root) * max(np.nanstd(scores**2), 1.0)
        return float(mean * (abs(mean) * root > _CLEAR)), float(np.sqrt(square) * wide)


def draws(result: xr.Dataset, settings: Settings) -> Iterator[Draw]:
    """Each element of each dispersion that varies."""
    for path, drawn in recorded_draws(result, settings).items():
        columns, units = drawn.values.reshape(len(drawn), -1).T, drawn.units.split(", ")
        for fault in settings.faults:
            if (
                path.startswith(f"faults.{fault.name}.")
                and (flag := f"fault_{identifier(fault.name, settings.faults)}") in result
            ):
                columns = np.where(result[flag].values == 1, columns, np.nan)
        for k, values in enumerate(columns):
            name = path if drawn.ndim == 1 else f"{path}[{k}]"
            if drawn.dims[-1] in ("axis", "state"):
                *part, axis = str(drawn[drawn.dims[-1]].values[k]).split("_")
                name = " ".join([f"{path},", _ELEMENTS[axis], *part])
            unit = (
                units[k * len(units) // len(columns)]
                if len(units) == 1 or "state" in drawn.dims
                else ""
            )
            if (draw := Draw(name, unit or "1", values)).varies:
                yield draw


def events(result: xr.Dataset) -> dict[str, np.ndarray]:
    """By metric, which runs had each fault, abort or time-out that only some had."""
    names = (str(n) for n in result if str(n).startswith(_EVENTS) and result[n].dims == ("run",))
    found = {name: result[name].values == 1 for name in names}
    return {name: had for name, had in found.items() if had.any() and not had.all()}


def is_enriched(had: np.ndarray, chosen: np.ndarray) -> bool:
    """Whether clearly more of the chosen runs had an event than chance would give."""
    share = had.mean()
    return bool(had[chosen].mean() - share > _CLEAR * np.sqrt(share * (1 - share) / chosen.sum()))
