"""Operations without a rule of their own, traced again in terms of those that have one."""

import functools
import importlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mcdisp.compile import parameters
from mcdisp.compile.kernel import factorisations, keys, sorting
from mcdisp.compile.traces import bind


def trace_of(equation: Any, has_rule: bool) -> Any:
    """A jaxpr with the same results as an equation; None if there is none, or no need of one."""
    function = _for_rule(equation) if has_rule else _written(equation) or _lowering(equation)
    if function is None:
        return None
    forms = (jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars)
    traced = jax.make_jaxpr(function)(*forms)
    found, wanted = (_forms(of) for of in (traced.jaxpr, equation))
    return traced if found == wanted else None


def _forms(of: Any) -> list[Any]:
    return [(variable.aval.shape, variable.aval.dtype) for variable in of.outvars]


def _for_rule(equation: Any) -> Callable[..., Any] | None:
    """It, in terms of the case that its rule takes: one matrix, or one vector."""
    name, params = equation.primitive.name, equation.params
    if name in factorisations.RULES and (rank := equation.invars[0].aval.ndim) > 2:
        return functools.partial(_over_leading_axes, equation, rank - 2)
    if name in sorting.RULES and (rank := equation.invars[0].aval.ndim) > 1:
        key = "dimension" if "dimension" in params else "axis"
        of_vectors = equation.replace(params=params | {key: 0})

        def along_axis(*operands: Any) -> list[Any]:
            moved = (jnp.moveaxis(x, params[key], -1) for x in operands)
            results = _over_leading_axes(of_vectors, rank - 1, *moved)
            return [jnp.moveaxis(x, -1, params[key]) for x in results]

        return along_axis
    return None


def _over_leading_axes(equation: Any, count: int, *operands: Any) -> list[Any]:
    batch = operands[0].shape[:count]
    rows = [x.reshape(math.prod(batch), *x.shape[count:]) for x in operands]
    results = lax.map(lambda row: bind(equation, *row), rows)
    return [x.reshape(*batch, *x.shape[1:]) for x in results]


def _written(equation: Any) -> Callable[..., Any] | None:
    function, params = _WRITTEN.get(equation.primitive.name), parameters.essential(equation)
    if function is None or parameters.unread(function, params):
        return None
    return functools.partial(function, equation, **params)


def _lowering(equation: Any) -> Callable[..., Any] | None:
    """The function that JAX itself gives XLA, where that is written in JAX."""
    rules = getattr(importlib.import_module("jax._src.interpreters.mlir"), "_lowerings", {})
    rule = getattr(rules.get(equation.primitive), "rule", None)
    if equation.effects or not getattr(rule, "__qualname__", "").startswith("lower_fun."):
        return None
    assert rule is not None
    return functools.partial(inspect.getclosurevars(rule).nonlocals["fun"], **equation.params)


def _expanded(equation: Any, *operands: Any, _prim: Any) -> Any:
    """Newer versions keep a whole function, such as `searchsorted`, as one operation."""
    return equation.primitive.to_lojax(*operands, _prim=_prim)


def _generator(method: str, signature: str, *fixed: Any) -> Callable[..., Any]:
    """A method of Threefry, on the words of any number of keys."""
    from jax.extend.random import threefry_prng_impl

    function = getattr(threefry_prng_impl, method)
    return jnp.vectorize(lambda *operands: function(*operands, *fixed), signature=signature)


def _wrapped(words: Any) -> Any:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _seed(equation: Any, seeds: Any, *, impl: Any) -> Any:
    return _wrapped(_generator("seed", "()->(w)")(seeds))


def _fold_in(equation: Any, key: Any, data: Any) -> Any:
    return _wrapped(_generator("fold_in", "(w),()->(w)")(jax.random.key_data(key), data))


def _axes(shape: Any, *more: str) -> str:
    return ",".join([*(f"n{k}" for k in range(len(shape))), *more])


def _split(equation: Any, key: Any, *, shape: Any) -> Any:
    split = _generator("split", f"(w)->({_axes(shape, 'w')})", shape)
    return _wrapped(split(jax.random.key_data(key)))


def _bits(equation: Any, key: Any, *, bit_width: int, shape: Any, num_streams: int = 1) -> Any:
    bits = _generator("random_bits", f"(w)->({_axes(shape)})", bit_width, shape)
    return bits(jax.random.key_data(key))


def _counters(equation: Any, *, shape: Any) -> list[Any]:
    """The high and low words of each element's number."""
    return [jnp.zeros(shape, keys.WORD), lax.iota(keys.WORD, math.prod(shape)).reshape(shape)]


def _sampler(name: str, equation: Any, key: Any, parameter: Any, **options: Any) -> Any:
    """JAX's own rejection sampler, which takes the words of a key."""
    forms = [variable.aval for variable in (*equation.invars, *equation.outvars)]
    return _samplers(name)(*forms, **options)(jax.random.key_data(key), parameter)


def _samplers(name: str) -> Any:
    return getattr(importlib.import_module("jax._src.random.core"), name)


def _gamma(equation: Any, key: Any, a: Any, *, log_space: bool) -> Any:
    if (older := _lowering(equation)) is not None:
        return older(key, a)
    return _sampler("_random_gamma_decomp", equation, key, a, log_space=log_space)


def _poisson(equation: Any, key: Any, mean: Any, *, dtype: np.dtype) -> Any:
    return _sampler("_random_poisson_decomp", equation, key, mean, dtype=dtype)


def _gamma_slope(equation: Any, a: Any, x: Any) -> Any:
    return _samplers("_gamma_grad_one_shard")(a, x, use_map=True)


_WRITTEN: dict[str, Callable[..., Any]] = {
    "call_hi_primitive": _expanded, "random_seed": _seed,
    "random_fold_in": _fold_in, "random_split": _split, "random_bits": _bits,
    "iota_2x32_shape": _counters, "random_gamma": _gamma, "random_poisson": _poisson,
    "random_gamma_grad": _gamma_slope,
}  # fmt: skip
