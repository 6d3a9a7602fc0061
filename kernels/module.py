"""The base of every component: an immutable dataclass that is also a JAX pytree."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax

Tree = Any  # any pytree of arrays


def static(**options: Any) -> Any:
    """Mark a field as structure: it is hashable, and changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Module:
    """Subclasses list their fields; those not marked `static()` are traced leaves."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        jax.tree_util.register_dataclass(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def choose(condition: jax.Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), if_true, if_false)
