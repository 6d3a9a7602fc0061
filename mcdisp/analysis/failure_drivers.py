"""What was unusual in some runs of a campaign: their draws, faults, aborts and time-outs."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.vehicles import fault_flags
from mcdisp.results.draws import recorded_draws
from mcdisp.scenario.arrays import subscript
from mcdisp.scenario.document.owners import TARGET
from mcdisp.scenario.document.paths import is_within
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.views import partner_of

RARE = 0.02  # a draw with no more than this share of the runs beyond it is unusual
_CLEAR = (
    4.0  # standard errors: of a hundred irrelevant draws, one passes this in 1 of 160 campaigns
)
_MOST_ELEMENTS = 36  # of more, some would be unusual in every run, by chance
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
        """The mean and the RMS of the chosen runs' z-scores; each is 0 unless it is significant."""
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
    """Each element of each dispersion that varies; of a large array, its distance from the mean."""
    faults = fault_flags(settings)
    for path, drawn in recorded_draws(result, settings).items():
        columns, units = drawn.values.reshape(len(drawn), -1).T, drawn.units.split(", ")
        for fault, flag in faults.items():
            if is_within(path, fault) and flag in result:
                columns = np.where(result[flag].values == 1, columns, np.nan)
        if len(columns) > _MOST_ELEMENTS:
            offsets = columns - np.nanmean(columns, axis=1, keepdims=True)
            distance = np.sqrt((offsets**2).mean(axis=0))
            if (draw := Draw(f"{path}, RMS offset", units[0] or "1", distance)).varies:
                yield draw
            continue
        for k, values in enumerate(columns):
            name = path + subscript(k, drawn.shape[1:])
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


def events(result: xr.Dataset, settings: Settings) -> dict[str, np.ndarray]:
    """By flag, which runs had each fault or mishap that only some had.

    A flag that only sums others up, as `aborted` does, is left out if it is the same as one.
    A repeated phase has one flag for all its repetitions.
    """
    known = settings.all_metrics()
    faults = set(fault_flags(settings).values())
    names = (n for n, metric in known.items() if (metric.is_mishap or n in faults) and n in result)
    joined = [set(metric.parts) for metric in known.values() if metric.parts]
    repetitions, found = set[str]().union(*joined), dict[str, np.ndarray]()
    for name in names:
        parts = set(known[name].parts)
        is_wider = any(own < parts for own in joined)  # that of a whole repeat
        is_twin = bool(parts) and any(parts == set(known[other].parts) for other in found)
        if name not in repetitions and not is_wider and not is_twin:
            found[name] = result[name].values == 1
    found = {name: had for name, had in found.items() if had.any() and not had.all()}
    implying = parts_of(found, settings)
    return {
        name: had
        for name, had in found.items()
        if not any((found[part] == had).all() for part in implying[name])
    }


def parts_of(flags: Collection[str], settings: Settings) -> dict[str, list[str]]:
    """For each of these flags that implies none, those among them that imply it."""
    known = settings.all_metrics()
    return {
        name: [] if known[name].implies else [f for f in flags if name in known[f].implies]
        for name in flags
    }


def nearest_pair(result: xr.Dataset, settings: Settings, metric: str, k: int) -> str | None:
    """The pair that gives the k-th run its value of a `min_separation`; None of another metric."""
    own = metric.rpartition(".")[2]
    if own not in ("min_separation", "passive_min_separation") or "pair" not in result.coords:
        return None
    name, whose = (
        f"pair_{own.replace('separation', 'range')}",
        settings.all_metrics()[metric].vehicle,
    )
    pairs = zip(result[name].values[k], map(str, result["pair"].values), strict=True)
    found = [(x, pair) for x, pair in pairs if x == x and whose in ("", *pair.split("/"))]
    return min(found)[1] if found else None


def bearing_on(settings: Settings, vehicles: Collection[str]) -> set[str | None]:
    """Those vehicles, the ones that they follow in turn, and None for what belongs to all."""
    found = set[str | None]([None, TARGET])
    for first in (*vehicles, partner_of(settings, TARGET)):
        name = first
        while name is not None and name not in found:
            found.add(name)
            name = partner_of(settings, name)
    return found


def is_enriched(had: np.ndarray, chosen: np.ndarray) -> bool:
    """Whether clearly more of the chosen runs had an event than chance would give."""
    share = had.mean()
    return bool(had[chosen].mean() - share > _CLEAR * np.sqrt(share * (1 - share) / chosen.sum()))
