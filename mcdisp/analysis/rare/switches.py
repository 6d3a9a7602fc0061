"""The switches that plain flights seldom throw, each with a signal that leads to it.

A survey of plain flights gives each probe's margin in each bin of time. A bin in which a tenth of
the flights throw the switch needs no search of its own, and one whose margin never varies offers
none. The others are scaled by their spread and grouped by their rarity, so that a likely and
harmless time does not hide a rare one. All that are very far off share one search.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcdisp.kernels.operations.probes import Blindness, Probe
from mcdisp.kernels.probed import Trace

_COMMON = 0.1  # of the flights
_FAR = 25.0  # mean excesses over the median: 20 sigmas, or 1e-11 of an exponential tail
_ALIKE = 1.25  # times the distance of a bin in which some flight threw it: about as likely
_ROUNDING = 1e-9  # of a margin; one that varies by less is constant
_MOST_NAMED = 3
_BITS = 60


class Switch(NamedTuple):
    """The flights that throw some probes in some bins; or that never throw one."""

    name: str
    gains: np.ndarray  # (probes, bins): the factor on each margin; 0 leaves it out
    offset: float = 0.0  # of the signal, which keeps its digits for what varies
    missed: int | None = None  # the probe that is never thrown
    flag: str | None = None  # a metric that says so
    by_time: bool = False  # whether throwing it later is nearer to that, or else by less

    def of(self, trace: Trace, metrics: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Which flights are among them, and a signal that grows towards that: each (flights,)."""
        chosen = self.gains > 0
        peaks = _known(trace.peaks[:, chosen]) * self.gains[chosen]
        greatest = peaks.max(axis=1)
        if self.missed is None:
            return greatest > 0, greatest - self.offset
        never = (greatest <= 0) & (greatest > -np.inf)
        signal = _known(trace.crossing[:, self.missed]) if self.by_time else -greatest
        signal = np.where(greatest > 0, signal - self.offset, -np.inf)
        return never if self.flag is None else metrics[self.flag] == 1, signal


def bit(switch: int) -> int:
    """Its place in `Scores.thrown`. Beyond the last, switches share their bits."""
    return 1 << switch % _BITS


def seldom_thrown(probes: Sequence[Probe], trace: Trace) -> tuple[Switch, ...]:
    """From the traces of plain flights."""
    peaks, switches = _known(trace.peaks), list[Switch]()
    shares = (peaks > 0).mean(axis=0)
    spread, middle = np.apply_along_axis(_spread, 0, peaks)
    gains = np.divide(1.0, spread, np.zeros_like(spread), where=(spread > 0) & (shares < _COMMON))
    distance = -middle * gains
    far = (distance > _FAR) & (shares == 0)
    near = (spread > 0) & ~far | (shares > 0)
    paths, far_paths = [each.path for each in probes], list[str]()

    def add(name: str, gains: np.ndarray) -> None:
        if gains.any():
            thrown, signal = Switch(name, gains).of(trace, {})
            if thrown.mean() < _COMMON:
                switches.append(Switch(name, gains, _spread(signal)[1]))

    for k, probe in enumerate(probes):
        own = np.zeros_like(gains)
        own[k] = 1.0
        if isinstance(probe, Blindness):  # its margin is in steps at all times
            far[k] = False
            if near[paths.index(probe.cause.path)].any() and spread[k].any():
                add(probe.path, own)
            continue
        seen = (shares > 0) | (distance < _ALIKE * distance[k, shares[k] > 0].max(initial=0))
        add(probe.path, own * gains * (seen & ~far))
        add(probe.path, own * gains * ~(seen | far))
        far_paths += [probe.path] * bool(far[k].any())
        if probe.is_awaited:
            switches += _missed(probe, k, own, trace)
    more = f" or {len(far_paths) - _MOST_NAMED} more" * (len(far_paths) > _MOST_NAMED)
    add(" or ".join(far_paths[:_MOST_NAMED]) + more, gains * far)
    return tuple(switches)


def silent(probes: Sequence[Probe], trace: Trace) -> list[str]:
    """The paths of the probes that give no signal, since their kernel does not report one."""
    lacking = np.isnan(trace.peaks).any(axis=2).all(axis=0)
    return [probe.path for probe, lacks in zip(probes, lacking, strict=True) if lacks]


def _missed(probe: Probe, k: int, gains: np.ndarray, trace: Trace) -> Iterator[Switch]:
    """The search for the flights that never throw it, if nearly all do."""
    greatest = _known(trace.peaks[:, k]).max(axis=1)
    thrown = greatest > 0
    if thrown.sum() <= (1 - _COMMON) * (greatest > -np.inf).sum():
        return
    for by_time, signal in ((True, trace.crossing[thrown, k]), (False, -greatest[thrown])):
        spread, middle = _spread(signal)
        if spread and (probe.is_timed or not by_time):
            yield Switch(f"{probe.path} never met", gains, middle, k, probe.miss_flag, by_time)
            return


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), -np.inf, values)


def _spread(values: np.ndarray) -> tuple[float, float]:
    """The mean excess of the finite values over their median, or 0 if none differ; the median."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 0.0
    middle, rounding = float(np.median(values)), _ROUNDING * abs(values).max()
    for excess in (values - middle, middle - values):
        if (excess > rounding).any():
            return float(excess[excess > rounding].mean()), middle
    return 0.0, middle
