"""Passive safety: the time at which a loss of thrust drifts nearest the target, and how near.

In flight, the losses within every step and every burn are screened in a `DriftMap`, and the worst
step is kept. After the flight, the worst time in it is refined in the true dynamics.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Tree, choose, static
from mcdisp.kernels.monitors.approach import Zones
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.drift import Drift
from mcdisp.kernels.monitors.passive_bounds import CHORDS
from mcdisp.kernels.monitors.passive_map import BLOCK, Cell, DriftMap, Family, Vector, weighted
from mcdisp.kernels.monitors.path import Path, before_impulse, dot
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

# What an audit is told: the moments (s) between which thrust is lost, and the least radius (m).
FIRST_LOSS, LAST_LOSS, LOWEST_DRIFT = "audit/first_loss", "audit/last_loss", "audit/lowest_drift"
OVER_SEARCHES = {FIRST_LOSS: jnp.fmin, LAST_LOSS: jnp.fmax, LOWEST_DRIFT: jnp.fmin}  # of several

_ROUNDS = 3  # true drifts that refine the time; one more, on double steps, estimates their error
_REACH = 10  # cells from the last nearest point, within which each block is searched again


class Segment(NamedTuple):
    """A part of the flight: a step without its impulse, or an impulse."""

    time: Array
    dt: Array
    before_rtn: Array
    after_rtn: Array
    acceleration_rtn: Array
    # Where a partner that manoeuvres was: a time (s) at or just before it, and its state (6,) then.
    partner: tuple[Array, Array] | None = None


class Candidate(NamedTuple):
    """The worst segment so far, for one volume."""

    square: Array  # its least weighted squared range, in the map
    segment: Segment


class SearchState(NamedTuple):
    candidates: tuple[Candidate, ...]  # for the range, then for any ellipsoid
    aborted: Array
    watched: Array | None = None  # (2,) s: the first and last moments, kept for an audit


class Pass(NamedTuple):
    """The closest approach of one drift in the true dynamics."""

    square: Array  # weighted
    share: Array  # of its segment, at which it starts
    start_rtn: Array
    elapsed: Array  # s from then
    state_rtn: Array
    bend: Array  # (3,) m: its acceleration times a step squared
    lowest: Array  # m^2, the least squared radius of the whole drift


class WorstLoss(Monitor):
    """The `passive_` metrics. Drifts have no process noise."""

    drift: Drift
    map: DriftMap
    zones: Zones
    phases: tuple[int, int] | None = static(default=None)  # the first and last watched; None is all
    aborts: tuple[int, int] | None = static(default=None)  # likewise: all is watched after one
    # For an audit: the moment (s) whose step alone is searched, or NaN to search them all.
    loss_time: Array | None = None
    follows: bool = static(default=False)  # whether drifts start from a manoeuvring partner's state

    def init(self, state_rtn: Array) -> SearchState:
        zero = jnp.zeros(())
        partner = (zero, self.drift.init(zero, state_rtn)[0]) if self.follows else None
        segment = Segment(zero, zero, state_rtn, state_rtn, jnp.zeros(3), partner)
        nothing = Candidate(zero + jnp.inf, segment)
        watched = None if self.loss_time is None else jnp.array([jnp.inf, -jnp.inf])
        return SearchState((nothing,) * len(self._weights), jnp.array(False), watched)

    def step(self, state: SearchState, tick: Tick, view: StepView) -> SearchState:
        watched, aborted = _within(tick.phase, self.phases), state.aborted
        lit, burning = view.firing.burn, view.firing.burning
        if lit is not None and burning is not None:  # a burn that outlasts its phase is still of it
            watched |= burning & _within(lit.phase, self.phases)
        if self.aborts is not None:
            aborted |= _within(tick.phase, self.aborts)
            watched |= aborted
        state = state._replace(aborted=aborted)
        if self.loss_time is not None and state.watched is not None:
            end = tick.time + tick.dt
            span = jnp.stack([jnp.minimum(state.watched[0], tick.time), end])
            state = state._replace(watched=jnp.where(watched, span, state.watched))
            watched &= ~((self.loss_time < tick.time) | (self.loss_time > end))
        thrust = view.firing.delivered
        whole = Segment(
            tick.time, tick.dt, view.before_rtn, view.after_rtn, thrust.acceleration_rtn
        )
        if self.follows and view.partner is not None and view.partner.start_eci is not None:
            whole = whole._replace(partner=(tick.time - view.partner.late, view.partner.start_eci))
        if thrust.impulse_rtn is None and view.partner is None:
            return state._replace(candidates=self._screen(watched, state.candidates, whole, tick))
        coasted_rtn = before_impulse(view)
        parts, both = [(view.before_rtn, coasted_rtn), (coasted_rtn, view.after_rtn)], []
        if view.partner is not None and thrust.impulse_rtn is not None:
            # Either vehicle may give its impulse while the other fails to, so both orders count.
            theirs, own = (
                coasted_rtn + view.partner.jump_rtn,
                view.after_rtn - view.partner.jump_rtn,
            )
            parts[1:] = [(coasted_rtn, theirs), (coasted_rtn, own)]
            parts += [(theirs, view.after_rtn), (own, view.after_rtn)]
            both = [(view.partner.jump_rtn != 0).any(), (thrust.impulse_rtn != 0).any()]

        def screen(k: Array, candidates: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
            before_rtn, after_rtn = (
                jax.lax.select_n(k, *each) for each in zip(*parts, strict=True)
            )
            time, dt = jnp.where(k == 0, tick.time, tick.time + tick.dt), (k == 0) * tick.dt
            segment = whole._replace(time=time, dt=dt, before_rtn=before_rtn, after_rtn=after_rtn)
            counts = (k == 0) | (before_rtn != after_rtn).any()
            counts &= not both or (k < 3) | (both[0] & both[1])
            return self._screen(watched & counts, candidates, segment, tick)

        first, last = np.int32(0), np.int32(len(parts))
        return state._replace(candidates=jax.lax.fori_loop(first, last, screen, state.candidates))

    def metrics(self, state: SearchState) -> dict[str, Array]:
        weights = jnp.stack([jnp.ones(3) if w is None else w for w in self._weights])
        candidates = jax.tree.map(lambda *leaves: jnp.stack(leaves), *state.candidates)
        found = jax.lax.map(lambda pair: self._confirm(*pair), (candidates, weights))
        squares, times, errors, starts, lowest = found
        metrics = {"min_range": safe.sqrt(squares[0]), "loss_time": times[0], "error": errors.max()}
        metrics |= self.zones.metrics(tuple(squares))
        start = {f"passive/start/{k}": starts[0, k] for k in range(6)}
        if state.watched is not None:
            first, last = state.watched
            start |= {FIRST_LOSS: first, LAST_LOSS: last, LOWEST_DRIFT: jnp.sqrt(lowest.min())}
        return {f"passive_{name}": value for name, value in metrics.items()} | start

    @property
    def _weights(self) -> tuple[Tree, ...]:
        axes = self.zones.semi_axes_rtn
        return (None,) if axes is None else (None, 1 / axes)

    def _family(self, segment: Segment, since: Array) -> Family:
        def constants(end: tuple[Array, Array]) -> Array:
            return self.map.constants(self.drift, *end, since)

        times = jnp.stack([segment.time, segment.time + segment.dt])
        states = jnp.stack([segment.before_rtn, segment.after_rtn])
        first, last = jax.lax.map(constants, (times, states))
        return Family(segment.time, segment.dt, first, last - first, since)

    def _screen(
        self, watched: Array, candidates: tuple[Candidate, ...], segment: Segment, tick: Tick
    ) -> Tree:
        weights = jax.lax.stop_gradient(self._weights)

        def update(squares: list[Array], cell: Cell) -> list[Array]:
            pairs = zip(squares, weights, strict=True)
            return [jnp.minimum(square, cell.nearest(w)[0]) for square, w in pairs]

        def wanted(squares: list[Array], gaps: Vector) -> Array:
            pairs = zip(squares, weights, strict=True)
            return ~jnp.stack([_beyond(gaps, w, square) for square, w in pairs]).all()

        def sweep(segment: Segment) -> list[Array]:
            return self.map.sweep(self._family(segment, since), wanted, update, so_far)

        # A run's last burn cuts its step short, so runs share only the time at which that begins.
        so_far, since = [each.square for each in candidates], jax.lax.stop_gradient(tick.time)
        squares = jax.lax.cond(watched, sweep, lambda _: so_far, jax.lax.stop_gradient(segment))
        return tuple(
            Candidate(new, choose(new < old.square, segment, old.segment))
            for new, old in zip(squares, candidates, strict=True)
        )

    def _confirm(self, candidate: Candidate, weights: Array) -> tuple[Array, ...]:
        """The least weighted squared range, that loss's time, the error (m), its state (6,), and
        the least squared radius of its drift."""
        family = self._family(candidate.segment, candidate.segment.time)
        fixed: WorstLoss = jax.lax.stop_gradient(self)
        best, coarse = fixed._refine(*jax.lax.stop_gradient((candidate.segment, family, weights)))
        square = best.square + self._gradient_term(family, best, weights)
        # The map's discrepancy, its chord error a dt^2 / 8, and Richardson's estimate of the rest.
        error = abs(safe.sqrt(best.square) - safe.sqrt(candidate.square))
        error += safe.norm(weights * best.bend) / 8
        error += safe.norm(weights * (coarse - best.state_rtn[:3])) / (2**self.drift.order - 1)
        time = family.time + best.share * family.dt
        found = (square, time, error / weights.max(), best.start_rtn, best.lowest)
        return tuple(jnp.where(candidate.square < jnp.inf, x, jnp.nan) for x in found)

    def _refine(self, segment: Segment, family: Family, weights: Array) -> tuple[Pass, Array]:
        """The nearest true drift, and its position (3,) at that moment on steps twice as long.

        Defect correction: each round flies the map's worst drift, then shifts the map onto it.
        A drift that has been flown before goes only as far as the moment that is asked about.
        """

        def attempt(k: Array, carried: Tree) -> Tree:
            best, shift, centre, last, _ = carried
            reach, gauging = jnp.where(k == 0, jnp.inf, _REACH * self.map.spacing), k == _ROUNDS
            window = (centre - reach, jnp.where(gauging, -jnp.inf, centre + reach))
            share, elapsed, mapped = self._pick(family, weights, shift, window)
            share, elapsed = choose(gauging, (best.share, best.elapsed), (share, elapsed))
            flown = gauging | ((k > 0) & ((share == last) | (share == best.share)))
            new, there = self._fly(segment, share, weights, elapsed, 1.0 + gauging, ~flown)
            keep = flown | (new.square >= best.square) | jnp.isnan(best.square)
            return choose(keep, best, new), there - mapped, elapsed, share, there

        zero, origin, state = jnp.zeros(()), jnp.zeros(3), jnp.zeros(6)
        nothing = Pass(zero + jnp.inf, zero, state, zero, state, origin, zero)
        start = (nothing, origin, zero, zero, origin)
        best, *_, coarse = jax.lax.fori_loop(0, _ROUNDS + 1, attempt, start)
        return best, coarse

    def _pick(
        self, family: Family, weights: Array, shift: Array, window: tuple[Array, Array]
    ) -> tuple[Array, Array, Array]:
        """The shifted map's closest approach: its share, elapsed time, and unshifted position."""

        def update(found: Tree, cell: Cell) -> Tree:
            shifted = cell._replace(start=[x + d for x, d in zip(cell.start, shift, strict=True)])
            square, s, u = shifted.nearest(list(weights))
            new = (square, s, cell.elapsed + u * self.map.spacing, list(cell.at(s, u)))
            return choose(square < found[0], new, found)

        def wanted(found: Tree, gaps: Vector) -> Array:
            gaps = [jnp.maximum(gap - abs(d), 0.0) for gap, d in zip(gaps, shift, strict=True)]
            return ~_beyond(gaps, list(weights), found[0])

        zero = jnp.zeros(())
        nothing, chords = (zero + jnp.inf, zero, zero, [zero] * 3), (CHORDS[0], BLOCK)
        _, share, elapsed, point = self.map.sweep(family, wanted, update, nothing, chords, window)
        return share, elapsed, jnp.stack(point)

    def _start(self, segment: Segment, share: Array) -> Array:
        """The true state (6,) within a segment, by interpolating its integration constants."""
        time, dt, before, after, acceleration, _ = segment
        times = time + dt * jnp.stack([0.0, share, 1.0])
        tables = (self.map.inverses, self.map.solutions)
        (first, middle, last), solutions = jax.vmap(lambda t: self.map.at(tables, t))(times)
        chord = before + share * (after - before)
        constants = (1 - share) * (first @ before) + share * (last @ after)
        constants -= (0.5 * share * (1 - share) * dt) * ((last - first)[:, 3:] @ acceleration)
        return chord + solutions[1] @ (constants - middle @ chord)

    def _fly(
        self,
        segment: Segment,
        share: Array,
        weights: Array,
        probe: Array,
        stride: Array,
        is_whole: Array,
    ) -> tuple[Pass, Array]:
        """One true drift's nearest pass, and its position (3,) `probe` s after its start.

        Unless it `is_whole`, it ends there. Its steps are `stride` times as long as the map's.
        """
        horizon, steps = self.map.horizon, math.ceil(self.map.horizon / self.map.spacing)
        time, start = segment.time + share * segment.dt, self._start(segment, share)

        def clock(k: Array) -> Array:
            return jnp.clip(k * stride * (horizon / steps), 0.0, horizon)

        # Each stage works on what the one before it gave in the last pass. Within one pass XLA
        # would repeat the integration inside the search, which takes four times as long.
        def advance(k: Array, carried: Tree) -> Tree:
            own, before, after, least, nearest, probed, lowest = carried
            leg = (clock(k - 2), clock(k - 1) - clock(k - 2), before, after)
            square = Path.between(before, after, leg[1]).scaled(weights).nearest_squared(least)
            nearest = choose((square <= least) & (leg[1] > 0), leg, nearest)
            probed = choose((leg[0] <= probe) & (leg[1] > 0), leg, probed)
            newest = self.drift.relative(own, time + clock(k))
            lowest = jnp.fmin(lowest, self.drift.radius_squared(own))
            own = self.drift.step(own, time + clock(k), clock(k + 1) - clock(k))
            least = jnp.where(leg[1] > 0, jnp.minimum(square, least), least)
            return own, after, newest, least, nearest, probed, lowest

        def advance_if_due(k: Array, carried: Tree) -> Tree:
            due = is_whole | ((k - 2) * stride * (horizon / steps) <= probe)
            return jax.lax.cond(due, lambda: advance(k, carried), lambda: carried)

        none = (jnp.zeros(()), jnp.zeros(()), start, start)
        far = jnp.full((), jnp.inf)
        own = self.drift.init(time, start)
        if segment.partner is not None:
            then, partner_eci = segment.partner
            own = self.drift.step((partner_eci, partner_eci), then, time - then)
            own = self.drift.place(own, time, start)
        carried = (own, start, start, far, none, none, far)
        carried = jax.lax.fori_loop(0, steps + 2, advance_if_due, carried)
        *_, least, nearest, probed, lowest = carried
        began, dt, before, after = nearest
        s = (path := Path.between(before, after, dt)).scaled(weights).nearest()
        bend = jnp.stack([axis.bend(s) for axis in path.axes])
        there = Path.between(probed[2], probed[3], probed[1]).at((probe - probed[0]) / probed[1])
        found = Pass(least, share, start, began + s * dt, path.state(s, dt), bend, lowest)
        return found, jnp.stack(there)

    def _gradient_term(self, family: Family, best: Pass, weights: Array) -> Array:
        """Zero in value, with the gradient of the minimum squared range (the envelope theorem).

        That is the map's gradient at the worst time of loss. A day's drift magnifies an error in
        that time some 300 times, so the search's residual is first projected out of the miss
        vector.
        """
        time = family.time + best.share * family.dt + best.elapsed
        solution, forced = self.map.at((self.map.solutions, self.map.forced), time)
        mapped = solution[:3] @ (family.first + best.share * family.change) + forced
        moved = weights * (best.state_rtn[:3] + mapped - jax.lax.stop_gradient(mapped))
        point, velocity = weights * best.state_rtn.reshape(2, 3)
        across = weights * (solution[:3] @ family.change) + family.dt * velocity
        passing = (best.elapsed > 0) & (best.elapsed < self.map.horizon * (1 - 1e-12))
        across -= (
            passing * velocity * (dot(across, velocity) * safe.reciprocal(velocity @ velocity))
        )
        left = dot(point, across) * safe.reciprocal(across @ across)
        point -= jnp.where(abs(best.share - left - 0.5) < 0.5, left, 0.0) * across
        return 2 * jax.lax.stop_gradient(point) @ (moved - jax.lax.stop_gradient(moved))


def _beyond(gaps: Vector, weights: Vector | None, square: Array) -> Array:
    """Whether nothing so far away could change the least square, as nothing changes a NaN."""
    gaps = weighted(gaps, weights)
    return (dot(gaps, gaps) >= square) | jnp.isnan(square)


def _within(phase: Array, ends: tuple[int, int] | None) -> Array:
    return jnp.array(True) if ends is None else (phase >= ends[0]) & (phase <= ends[1])
