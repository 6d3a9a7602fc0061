"""Calls of JAX's library, in groups. Each takes one square matrix and returns a dictionary."""

import jax
import jax.numpy as jnp
import jax.scipy.interpolate
import jax.scipy.linalg
import jax.scipy.ndimage
import numpy as np
from jax import lax, random
from jax.extend.random import threefry_2x32
from jax.scipy import special

KNOTS = np.array([-2, -1, -0.5, 0, 0, 0.5, 1, 1.25, 2, 3])
TABLE = np.cos(np.arange(10.0))


def look_ups(x):
    grid = np.unique(KNOTS)
    surface = jax.scipy.interpolate.RegularGridInterpolator((grid, grid), np.outer(grid, grid**2))
    return {
        "interp": jnp.interp(x[0], KNOTS, TABLE),
        "own table": jnp.interp(0.3, jnp.arange(len(x)) + x[0, 0], x[1]),
        "periodic": jnp.interp(x[0, 0], grid, TABLE[1:], period=5.5),
        "left": jnp.searchsorted(KNOTS, x[0]),
        "by sorting": jnp.searchsorted(KNOTS, x[0], "right", method="sort"),
        "by comparing": jnp.searchsorted(KNOTS, x[0], method="compare_all"),
        "unrolled": jnp.searchsorted(np.arange(5), x[0].astype(int), method="scan_unrolled"),
        "digitize": jnp.digitize(x[0, 0], KNOTS[::-1]),
        "histogram": jnp.histogram(x, KNOTS, weights=x)[0],
        "surface": surface(x[:1, :2]),
        "image": jax.scipy.ndimage.map_coordinates(x, [x[0, :1], x[1, :1]], 1),
    }


def sorting(x):
    return {
        "sort": jnp.sort(x, 0),
        "places": jnp.argsort(x[0], descending=True),
        "in loops": jnp.argsort(jnp.tile(x.ravel(), 3)),
        "keys": jnp.lexsort([x[0].astype(np.float32), x[1].astype(np.int8), x[2] > 0]),
        "median": jnp.nanmedian(x),
        "top": lax.top_k(jnp.nan_to_num(x), 2),
    }


def solving(x):
    square, tall = x @ x.T + jnp.eye(len(x)), x[:, :2]
    sides = {
        f"{left} {lower}": lax.linalg.triangular_solve(
            square, tall if left else tall.T, left_side=left, lower=lower,
            transpose_a=turned, unit_diagonal=left and turned,
        )
        for left, lower, turned in [(True, True, True), (False, False, False), (False, True, True)]
    }  # fmt: skip
    return sides | {
        "cholesky": jnp.linalg.cholesky(jnp.stack([square, square * square])),
        "solve": jnp.linalg.solve(x, x[0]),
        "lu": [lax.linalg.lu(tall), lax.linalg.lu(tall.T)],
        "qr": jnp.linalg.qr(tall),
    }


def spectra(x):
    """Only what does not depend on the signs of the vectors."""
    values, vectors = jnp.linalg.eigh(x)
    return {
        "eigh": (values, vectors[:, None] * vectors),
        "pinv": jnp.linalg.pinv(x[:2]),
        "singular values": jnp.linalg.svd(x[:, 1:], compute_uv=False),
    }


def built_on_those(x):
    return {
        "inverse": jnp.linalg.inv(x),
        "determinant": jnp.linalg.slogdet(x),
        "expm": jax.scipy.linalg.expm(x),
        "least squares": jnp.linalg.lstsq(x[:, 1:], x[0])[0],
        "tridiagonal": lax.linalg.tridiagonal_solve(
            x[0].at[0].set(0), x[1] + 9, x[2].at[-1].set(0), x
        ),
        "incomplete": [special.gammainc(2.5, x[0] ** 2), special.betainc(2, 3, 0.3) * x[0]],
    }


def _own_key(x):
    return random.fold_in(random.key(7), (1000 * lax.stop_gradient(x[0, 0])).astype(np.uint32))


def draws(x):
    def step(key, _):
        key, used = random.split(key)
        return key, lax.cond(x[0, 1] > 0, random.uniform, lambda _: 0.0, used)

    key, raw = _own_key(x), random.PRNGKey(x[0, 1].astype(int))
    return {
        "normal": x[0] * random.normal(key, x[0].shape),
        "raw": random.bits(raw, (len(x), 20), np.uint32),
        "in a loop": lax.scan(step, key, length=3)[1],
        "many": random.key_data(jax.vmap(random.fold_in, (0, None))(random.split(key), 3)),
    }


def distributions(x):
    key = _own_key(x)
    return {
        "single": random.uniform(key, (3,), np.float32),
        "integers": random.randint(key, (3,), -5, 1000),
        "shuffled": random.permutation(key, x[0]),
        "choice": random.choice(key, x[0], p=x[1] ** 2),
        "correlated": random.multivariate_normal(key, x[0], x @ x.T + jnp.eye(len(x))),
        "gamma": random.gamma(key, 0.2 + x[0] ** 2),
        "poisson": random.poisson(key, 20 * lax.stop_gradient(x[0, 0]) ** 2, (3,)),
    }


def convolutions(x):
    images = jnp.stack([x, x.T, x * x, -x]).reshape(1, 4, *x.shape)
    weights = images[0, :, :2, :2].reshape(2, 2, 2, 2)
    spacings = (2, 1), [(1, 2), (-1, 1)], (1, 2), (2, 1)
    return {
        "convolve": jnp.convolve(x.ravel(), x[0], "same"),
        "grouped": lax.conv_general_dilated(images, weights, *spacings, feature_group_count=2),
    }


def special_functions(x):
    functions = (special.erfinv, special.gammaln, special.i0e, special.i1e, jnp.log2)
    return {function.__name__: function(x) for function in functions}


def reductions(x):
    names = "max min nanmax nansum prod nanprod cumprod ptp".split()  # noqa: SIM905
    return {name: getattr(jnp, name)(x[0]) for name in names} | {
        "cummax": lax.cummax(x[0]),
        "rows": x.max(1),
        "masked": [x * (x > 0), x[0] @ (x[1] > 0)],
        "logic": (x > 0) @ (x[0] > 0),
    }


def within_others(x):
    """Operations that the calls above have only within equivalents or derivatives."""
    words = x[0, :2].astype(np.uint32)
    compared = lax.lt_to_p.bind(x, x.T), lax.le_to_p.bind(x, x.T)
    return {"hash": threefry_2x32(words, words), "digamma": lax.digamma(x), "order": compared}


GROUPS = [look_ups, sorting, solving, spectra, draws, convolutions, special_functions, reductions]
