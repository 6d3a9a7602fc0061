"""What is unusual in the failing flights. In ordinary ones every figure here is N(0, 1)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcdisp.analysis.rare.axis_search import Tail
from mcdisp.analysis.rare.chains import take
from mcdisp.engine.standard_normal_space import Column, GivenCampaign, Points
from mcdisp.results.dataset import AXES, STATES
from mcdisp.scenario.arrays import subscript
from mcdisp.scenario.document.owners import CHASER, table_of


class Oddity(NamedTuple):
    """One random number over the failing flights, or a noise's sum over a span, in sigmas."""

    mean: float
    rms: float
    start: float = np.nan  # s
    end: float = np.nan


def sources(campaign: GivenCampaign) -> list[str]:
    """The names of all that `oddities` describes."""
    once = [_name(campaign, column, "at the start") for column in _drawn_once(campaign).values()]
    return once + [_name(campaign, column, "noise") for column in campaign.drawn_each_step]


def tail_words(campaign: GivenCampaign, tail: Tail) -> str:
    """Such as `chaser.velocity[2] beyond +4.1 sigma`."""
    name = _name(campaign, campaign.drawn_once[tail.column], "at the start")
    return f"{name} beyond {tail.sign * tail.start:+.1f} sigma"


def oddities(campaign: GivenCampaign, points: Points) -> Iterator[Oddity]:
    """One for each source, from these flights."""
    if not (count := len(points.normals)):
        yield from [Oddity(np.nan, np.nan)] * len(sources(campaign))
        return
    for k in _drawn_once(campaign):
        yield _of(points.normals[:, k])
    tiles = (take(points, slice(k, k + campaign.tile)) for k in range(0, count, campaign.tile))
    noise = np.concatenate([campaign.noise(tile) for tile in tiles], axis=-1)[..., :count]
    ticks = campaign.layout.timeline.ticks
    times, lengths = np.asarray(ticks.time), np.asarray(ticks.dt)
    for k in range(noise.shape[1]):
        values, first, last = strongest_span(noise[:, k])
        yield _of(values)._replace(start=times[first], end=times[last] + lengths[last])


def strongest_span(noise: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Where noise (steps, flights) pushes hardest: its sums in sigmas, and the first and last step.

    Half of the flights choose the span and the others measure it, or chance alone would show.
    """
    steps, flights = noise.shape
    totals = np.vstack([np.zeros(flights), noise.cumsum(axis=0, dtype=float)])
    widths = sorted({min(2**k, steps) for k in range(steps.bit_length() + 1)})
    spans = [(k, w) for w in widths for k in (*range(0, steps - w, max(w // 4, 1)), steps - w)]
    first, width = np.transpose(spans)
    sums = (totals[first + width] - totals[first]) / np.sqrt(width)[:, None]
    power = sums**2
    best = power.sum(axis=1).argmax()
    if flights == 1:
        return sums[best], first[best], first[best] + width[best] - 1
    halves = itertools.permutations(np.array_split(np.arange(flights), 2))
    values = [sums[power[:, one].sum(axis=1).argmax(), other] for one, other in halves]
    return np.concatenate(values), first[best], first[best] + width[best] - 1


def _of(values: np.ndarray) -> Oddity:
    return Oddity(float(values.mean()), float(np.sqrt((values**2).mean())))


def _drawn_once(campaign: GivenCampaign) -> dict[int, Column]:
    """All but the faults, which the flights' own metrics show."""
    return {k: c for k, c in enumerate(campaign.drawn_once) if not c.source.startswith("faults.")}


def _name(campaign: GivenCampaign, column: Column, when: str) -> str:
    source, channel, element = column
    if source.startswith("dispersions."):
        path = source.removeprefix("dispersions.")
        return path + subscript(element, campaign.sampler.dispersed[path].nominal.shape)
    which = f"number {element}" + f" of channel {channel}" * bool(channel)
    views = campaign.settings.views()
    view = next((v for name, v in views.items() if source.startswith(f"{table_of(name)}.")), None)
    own = source if view is None else source.removeprefix(view.whole_path("chaser."))
    view = view or views[CHASER]
    if own == "navigation" and when != "noise" and not channel and element < len(STATES):
        whose = "" if own == source else f"{view.chaser.known_as}'s "
        return f"{whose}first estimate's error: {STATES[element]}"
    if own == "process_noise" and channel:
        return f"{view.whole_path('chaser.step_noise')}: {STATES[element]}"
    if own == "process_noise":
        path = view.whole_path("chaser.process_noise")
        return f"{path}: {AXES[element % 3]}" + " within a step" * (element > 2)
    if (sensor := view.sensors.get(own.removeprefix("sensors."))) and channel < 2:
        names = [each.name for each in sensor.channels()]
        columns = campaign.drawn_each_step if when == "noise" else campaign.drawn_once
        drawn = sum((c.source, c.channel) == (source, channel) for c in columns)
        if drawn == len(names) and sensor.kind != "camera":
            which = names[element] + " bias" * channel
    return f"{source} {when}: {which}"
