"""The parameters of JAX's primitives. A rule declares those it reads, as keyword-only arguments.

Any other must be listed here as redundant, or the rule does not apply: it may change the result.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

# Each places memory, guides a compiler or a derivative, or repeats the shape or type of the result.
_REDUNDANT = {
    "argmax argmin": "index_dtype",
    "broadcast_in_dim empty empty2 iota": "dtype memory_space shape",
    "cond": "branches_platforms",
    "convert_element_type": "weak_type",
    "custom_jvp_call": "jvp_jaxpr_fun num_consts symbolic_zeros",
    "custom_vjp_call": "bwd fwd_jaxpr_thunk num_consts out_trees symbolic_zeros",
    "custom_vmap_call": "in_tree out_tree rule",
    "device_put": "copy_semantics devices srcs",
    "conv_general_dilated dot_general": "preferred_element_type",
    "dynamic_slice": "slice_sizes",
    "gather": "indices_are_sorted unique_indices",
    "jit": "compiler_options_kvs ctx_mesh donated_invars in_layouts in_shardings inline "
    "keep_unused name out_layouts out_shardings",
    "mul": "out_dtype",
    "name": "name",
    "polynomial": "unroll",
    "remat2": "differentiated policy prevent_cse",
    "reshape": "new_sizes",
    "reshard": "concrete_mesh dst_sharding reduction_order",
    "scan": "ft_in ft_out num_carry num_consts unroll",  # see `carry_of`
    "scatter scatter-add scatter-max scatter-min scatter-mul scatter-sub": "indices_are_sorted "
    "unique_indices update_consts",
    "slice": "limit_indices",
    "squeeze": "dimensions",
    "tile": "reps",
}
_REDUNDANT_OF = {name: set(keys.split()) for of, keys in _REDUNDANT.items() for name in of.split()}


def essential(equation: Any) -> dict[str, Any]:
    """The parameters of an equation that may change the values of its results."""
    redundant = _REDUNDANT_OF.get(equation.primitive.name, ())
    return {
        key: value
        for key, value in equation.params.items()
        if key not in redundant
        and key not in ("sharding", "out_sharding")
        # Full accuracy meets a `Precision` for each operand, but not an algorithm or a tolerance.
        and not (key in ("accuracy", "precision") and (value is None or type(value) is tuple))
    }


def unread(rule: Callable[..., Any], keys: Iterable[str]) -> list[str]:
    """Those of some parameters that a rule does not declare."""
    return [key for key in keys if key not in _keywords(rule)]


@functools.cache
def _keywords(rule: Callable[..., Any]) -> set[str]:
    arguments = inspect.signature(rule).parameters.values()
    return {each.name for each in arguments if each.kind is each.KEYWORD_ONLY}
