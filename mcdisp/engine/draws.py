"""What makes one run differ from the next: its noise keys and its dispersed values.

Both depend only on the seed, the run's number and the name of the source. Latin hypercube points
also depend on the number of runs, and Sobol' points on the dispersions listed before theirs.
Campaigns draw in NumPy, which compiles nothing, and JAX traces the same code.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcdisp.engine.sampling import latin_hypercube, sobol
from mcdisp.kernels.numerics.noise import threefry
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.settings import Settings

NOMINAL = -1  # the number of the run that has no dispersion and no noise
FURTHEST = 8.2  # sigmas; a uniform number in float64 comes no nearer to 1
_QUADRATURE_POINTS = 2**14
_BELOW_ONE = 1 - 2.0**-53


class Draws(NamedTuple):
    """The randomness of some runs, in NumPy or JAX arrays with the runs on their first axis."""

    keys: dict[str, Any]  # (runs, 2) uint32, by noise source
    gain: Any  # on all noise: 1, or 0 in the nominal run
    drawn: dict[str, Any]  # by dispersion
    values: dict[str, Any]  # to fly with, by parameter: nominal where a draw is impossible
    possible: Any  # whether every draw is within its parameter's bounds


def stream_keys(seed: int, sources: Iterable[str], runs: Any) -> Any:
    """The key (sources, runs, 2) of each named source in each run. No two runs share one."""
    digests = (hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8) for name in sources)
    words = np.frombuffer(b"".join(each.digest() for each in digests), "<u4").astype(np.uint32)
    key, numbers = words.reshape(-1, 2).T[..., None], runs.astype(np.int64)
    counters = numbers.astype(np.uint32), (numbers >> 32).astype(np.uint32)
    return runs.__array_namespace__().stack(threefry(key, *counters), -1)


def random_uniforms(seed: int, sizes: Mapping[str, int], runs: Any) -> Any:
    """Independent numbers (runs, elements) in (0, 1), with 52 random bits each.

    `sizes` has the number of elements of each dispersion, whose columns are side by side.
    """
    owners, elements = _columns([*sizes.values()])
    keys = stream_keys(seed, (f"dispersions.{path}" for path in sizes), runs)[owners].T
    high, low = threefry(keys, elements.astype(np.uint32), np.zeros(len(elements), np.uint32))
    return (high.astype(float) * 2.0**20 + (low >> 12) + 0.5) * 2.0**-52


def _columns(sizes: Sequence[int]) -> np.ndarray:
    """(2, elements): for vectors laid end to end, the vector of each element and its index."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return np.stack([owners, np.concatenate([np.arange(size) for size in sizes])])


def uniforms_of(normals: np.ndarray) -> np.ndarray:
    """The numbers in (0, 1) that stand for standard normals."""
    from scipy.special import ndtr

    return ndtr(np.clip(normals, -FURTHEST, FURTHEST))


class Sampler:
    """Draws any runs of one campaign."""

    def __init__(self, settings: Settings, noise_sources: Iterable[str]) -> None:
        self.settings, self.noise_sources = settings, tuple(noise_sources)
        self.dispersed = {path: Dispersed.find(settings, path) for path in settings.dispersions}
        self.nominals = {path: each.nominal for path, each in self.dispersed.items()}

    def draw(
        self,
        runs: np.ndarray,
        lenders: Mapping[str, np.ndarray] | None = None,
        given: Mapping[str, np.ndarray] | None = None,
        seed: int | None = None,
    ) -> Draws:
        """The draws of the runs with these numbers, which may include `NOMINAL`.

        `lenders` gives other runs to take some streams from: a noise source's by its name, and a
        dispersion's as `dispersions.PATH`. `given` holds every dispersion's uniform numbers
        (runs, size), in place of the seed's. `seed` is the scenario's by default.
        """
        settings, lenders, samples = self.settings, lenders or {}, {}
        seed = settings.seed if seed is None else seed
        for path in self.dispersed:
            numbers = np.maximum(lenders.get(f"dispersions.{path}", runs), 0)
            uniforms = given or self._uniforms([path], numbers, seed, settings.sampling)
            samples[path] = self._sample(path, self.nominals[path], uniforms[path], numbers)
        sources = self.noise_sources
        keys = dict(zip(sources, stream_keys(seed, sources, runs), strict=True))
        for name in keys.keys() & lenders.keys():
            (keys[name],) = stream_keys(seed, [name], lenders[name])
        return self._screened(runs, keys, samples, self.nominals)

    def traced(self, runs: Any, seed: int, values: Mapping[str, Any]) -> Draws:
        """`draw` as a pure JAX function of `runs` (n,) and the parameter tree. It needs float64.

        Draws are about the nominal values in `values`, and are differentiable by them. A run past
        the end of a table is impossible.
        """
        runs = jnp.asarray(runs)
        numbers, nominals, samples = jnp.maximum(runs, 0), {}, {}
        # All sources are hashed at once, so that the program does not grow with their number.
        uniforms = self._uniforms([*self.dispersed], numbers, seed, self.settings.sampling)
        for path, (_, nominal, parts) in self.dispersed.items():
            nominals[path] = jnp.hstack([values[p] for p in parts], float).reshape(nominal.shape)
            samples[path] = self._sample(path, nominals[path], uniforms[path], numbers)
        keys = zip(self.noise_sources, stream_keys(seed, self.noise_sources, runs), strict=True)
        return self._screened(runs, dict(keys), samples, nominals)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean less the nominal (n,), and a root (n, k) of the covariance, of all dispersions.

        A Gaussian's are exact. The rest are integrated together, since they may be correlated.
        """
        from scipy.linalg import block_diag

        points = np.arange(_QUADRATURE_POINTS)
        exact, deviations = [], [np.zeros((len(points), 0))]
        for path, dispersed in self.dispersed.items():
            size = dispersed.nominal.size
            root = self.settings.dispersions[path].gaussian_root(size)
            exact.append(np.zeros((size, 0)) if root is None else root)
            if root is None:
                uniforms = self._uniforms([path], points, self.settings.seed, "sobol")[path]
                sample = self._sample(
                    path, dispersed.nominal, uniforms, points % self.settings.runs
                )
                deviations.append((sample - dispersed.nominal).reshape(len(points), size))
        together = np.hstack(deviations)
        is_integrated = np.concatenate([np.full(len(root), not root.size) for root in exact])
        mean = together.mean(axis=0)
        upper = np.asarray(np.linalg.qr((together - mean) / np.sqrt(len(points)), mode="r"))
        shift, lower = np.zeros(len(is_integrated)), np.zeros((len(is_integrated), len(upper)))
        shift[is_integrated], lower[is_integrated] = mean, upper.T
        return shift, np.hstack([block_diag(*exact), lower])

    def impossible_share(self) -> float:
        """The probability that some draw is outside its parameter's bounds, however small.

        Each element is taken alone, on a grid of its standard normal. That is exact but for
        correlated elements, whose share it overstates.
        """
        from scipy.special import ndtr

        edges = np.linspace(-FURTHEST, FURTHEST, _QUADRATURE_POINTS + 1)
        normals, masses = (edges[1:] + edges[:-1])[:, None] / 2, abs(np.diff(ndtr(-abs(edges))))
        shares = [0.0]
        for path, dispersed in self.dispersed.items():
            size = dispersed.nominal.size
            if dispersed.quantity.shape is not None and not dispersed.quantity.bounds:
                continue  # every value is possible, and the grid would be large
            if (root := self.settings.dispersions[path].gaussian_root(size)) is None:
                uniforms = np.tile(uniforms_of(normals), size)
                values = self._sample(path, dispersed.nominal, uniforms, np.zeros(len(masses), int))
            else:
                values = dispersed.nominal.reshape(-1) + normals * np.linalg.norm(root, axis=1)
            shares.extend(masses @ ~dispersed.quantity.allows(values.reshape(-1, size)))
        return abs(float(np.expm1(np.log1p(-np.minimum(shares, _BELOW_ONE)).sum())))

    def _screened(
        self, runs: Any, keys: dict[str, Any], samples: dict[str, Any], nominals: dict[str, Any]
    ) -> Draws:
        """Draws with the nominal value in place of each sample that is not to be flown."""
        real, possible = runs != NOMINAL, runs.__array_namespace__().ones(len(runs), bool)
        drawn, values = {}, dict[str, Any]()
        for path, dispersed in self.dispersed.items():
            drawn[path] = _rows_where(real, samples[path], nominals[path])
            allowed = dispersed.quantity.allows(drawn[path]).reshape(len(runs), -1).all(axis=1)
            values |= dispersed.split(_rows_where(allowed, drawn[path], nominals[path]))
            possible &= allowed
        return Draws(keys, real.astype(float), drawn, values, possible)

    def _sample(self, path: str, nominal: Any, uniforms: Any, runs: Any) -> Any:
        with np.errstate(over="ignore"):
            return self.settings.dispersions[path].sample(
                nominal, uniforms.reshape(len(runs), *nominal.shape), runs
            )

    def _uniforms(self, paths: list[str], runs: Any, seed: int, sampling: str) -> dict[str, Any]:
        """The numbers (runs, size) in (0, 1) of each of some consecutive dispersions."""
        if not paths:
            return {}
        sizes = {path: self.nominals[path].size for path in paths}
        uniforms = random_uniforms(seed, sizes, runs)
        if sampling != "random":
            owners, elements = _columns([*sizes.values()])
            sources = (f"sampling.{path}" for path in paths)
            words = stream_keys(seed, sources, np.arange(len(elements)))[owners, elements]
            keys = words[:, 0].astype(np.uint64) << np.uint64(32) | words[:, 1]
            if sampling == "lhs":
                uniforms = latin_hypercube(keys, runs, self.settings.runs, uniforms)
            else:
                earlier = list(self.nominals.values())[: list(self.nominals).index(paths[0])]
                uniforms = sobol(keys, runs, sum(each.size for each in earlier), uniforms)
        ends = np.cumsum([*sizes.values()])
        return {p: uniforms[:, end - sizes[p] : end] for p, end in zip(paths, ends, strict=True)}


def _rows_where(condition: Any, rows: Any, otherwise: Any) -> Any:
    xp = condition.__array_namespace__()
    return xp.where(condition.reshape(-1, *[1] * otherwise.ndim), rows, otherwise)
