"""The base of every component: an immutable dataclass that is also a JAX pytree."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar, dataclass_transform

import jax

Tree = Any  # any pytree of arrays
T = TypeVar("T")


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


def parts_of(tree: Tree, kind: type[T]) -> list[T]:
    """The nodes of a pytree that are of a class, however deeply they are wrapped."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def with_parts(tree: Tree, kind: type, change: Callable[[Tree], Tree]) -> Tree:
    """A pytree with `change` applied to each of those nodes."""
    return jax.tree.map(
        lambda node: change(node) if isinstance(node, kind) else node,
        tree,
        is_leaf=lambda node: isinstance(node, kind),
    )
