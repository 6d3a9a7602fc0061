"""Flying chosen runs of a campaign again: as they were flown, and more accurately."""

import functools

import jax
import numpy as np

from mcdisp.engine.campaign import Campaign, Flown
from mcdisp.engine.layout import lay_out
from mcdisp.engine.refinement import Refinement, parts_of_step
from mcdisp.execution.gather import cut
from mcdisp.execution.threads import map_sharing
from mcdisp.scenario.tables.accuracy import truer_changes

Rows = dict[str, np.ndarray]  # `status`, `FINAL` and each metric, with the runs first
FINAL = "audit/final"  # the true and the estimated state at the end, and all else that is recorded


class Reflights:
    """Flights with the draws and noise of the campaign's own runs."""

    def __init__(self, campaign: Campaign, threads: int | None = None) -> None:
        self.campaign, self._threads = campaign, threads
        self.changes = truer_changes(campaign.settings)
        self._noisy = np.zeros(0, int)  # runs that keep their noise on two grids

    @functools.cached_property
    def truer(self) -> Campaign:
        """The campaign with real things in place of their models; itself, if it has them all.

        Raises ScenarioError if it cannot be flown so. It keeps the plans that the software made.
        """
        campaign = self.campaign
        if not self.changes:
            return campaign
        planned = {k: v for k, v in self.changes.items() if not k.startswith("environment.")}
        layout = lay_out(campaign.scenario.set(planned)) if planned else campaign.layout
        scenario = campaign.scenario.set(self.changes)
        return Campaign(scenario, campaign.tile, layout, campaign.asked.name)

    @property
    def extrapolation(self) -> float:
        """The factor from a metric's change to its error, by Richardson extrapolation.

        With n sub-steps it is n / (n - 1). That assumes first order, since RK4 loses its order
        where a force has a kink or a jump. A change of model is the error itself.
        """
        parts = parts_of_step(self.campaign.settings)
        return 1.0 if self.changes else parts / (parts - 1)

    def keep_courses(self, runs: np.ndarray, stored: Rows) -> None:
        """Keep the noise of those runs that would abort or time out otherwise without it.

        Their change then includes the noise's scatter, but it covers the burns that they flew.
        `stored` has the campaign's own metrics of these runs.
        """
        known = self.campaign.settings.all_metrics()
        flags = [name for name in stored if name in known and known[name].is_mishap]
        if flags and self.truer.layout is not self.campaign.layout:
            quiet = self.as_flown(runs)
            self._noisy = runs[np.any([quiet[name] != stored[name] for name in flags], axis=0)]

    def as_flown(self, runs: np.ndarray, noise: float = 1.0) -> Rows:
        """These runs, as the campaign has them, with their noise multiplied by a factor."""
        return self._fly(self.campaign, runs, None, noise * self._gains(runs))

    def refined(
        self,
        runs: np.ndarray,
        loss_time: np.ndarray | None = None,
        without_fault: int = -1,
    ) -> Rows:
        """These runs, more accurately. See `Refinement` for the arguments."""
        losses = np.full(len(runs), np.nan) if loss_time is None else loss_time
        refinement = Refinement(True, losses, np.full(len(runs), without_fault))
        return self._fly(self.truer, runs, refinement, self._gains(runs))

    def with_all_noise(self, runs: np.ndarray) -> Rows:
        """These runs, more accurately. On another grid they are a fresh sample of the noise."""
        refinement = Refinement.none(len(runs))._replace(in_parts=True)
        return self._fly(self.truer, runs, refinement, np.ones(len(runs)))

    def _gains(self, runs: np.ndarray) -> np.ndarray:
        """Noise is drawn by the step's number, so on two grids only flights without it compare."""
        return 1.0 * ((self.truer.layout is self.campaign.layout) | np.isin(runs, self._noisy))

    def _fly(
        self, campaign: Campaign, runs: np.ndarray, refinement: Refinement | None, gains: np.ndarray
    ) -> Rows:
        def fly(tile: np.ndarray, threads: int) -> Rows:
            draws = campaign.sampler.draw(runs[tile])
            own = refinement and Refinement(True, *(each[tile] for each in refinement[1:]))
            draws = draws._replace(gain=gains[tile] * draws.gain)
            return _rows(campaign.fly_draws(runs[tile], draws, 0, own, threads=threads))

        tiles = list(map_sharing(fly, [*cut(np.arange(len(runs)), campaign.tile)], self._threads))
        return {name: np.concatenate([tile[name] for tile in tiles]) for name in tiles[0]}


def _rows(flown: Flown) -> Rows:
    last = flown.snapshots
    recorded = jax.tree.leaves((last.state_rtn, last.estimate_rtn, last.delta_v, last.series))
    final = np.concatenate([each[-1].reshape(-1, len(flown.runs)) for each in recorded])
    return flown.metrics | {"status": flown.status, FINAL: final.T}
