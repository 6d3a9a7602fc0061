"""The base of every component: an immutable dataclass that is also a JAX pytree."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar, dataclass_transform

import jax

Tree = Any  # any pytree of arrays
T = TypeVar("T")

_revision = 0
_held = contextvars.ContextVar[int | None]("held", default=None)


def revision() -> int:
    """A number that changes whenever users' code may have, or the globals and files it reads.

    A user's component has it in its pytree structure, so no older trace serves that component.
    """
    return _revision if (held := _held.get()) is None else held


def revise() -> None:
    """Begin a new revision, for all but the work that holds one."""
    global _revision
    _revision += 1


@contextlib.contextmanager
def one_revision(number: int | None = None) -> Iterator[None]:
    """For work that makes many scenarios of the same components: this revision, or a new one."""
    revise()
    token = _held.set(revision() if number is None else number)
    try:
        yield
    finally:
        _held.reset(token)


def is_built_in(cls: type) -> bool:
    """Whether a class is mcdisp's, and not a user's."""
    return cls.__module__.startswith("mcdisp.")


def static(**options: Any) -> Any:
    """Mark a field as structure: it is hashable, and changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Module:
    """Subclasses list their fields; those not marked `static()` are traced leaves."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        has_role = any(is_built_in(base) for base in cls.__mro__ if base is not Module)
        if has_role and not is_built_in(cls):
            _register_with_revision(cls)
        else:
            jax.tree_util.register_dataclass(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def _register_with_revision(cls: Any) -> None:
    """As `register_dataclass`. What is unflattened keeps its revision; all else has the present."""
    fields = [field for field in dataclasses.fields(cls) if field.init]
    statics = [field.name for field in fields if field.metadata.get("static")]
    names = [field.name for field in fields if not field.metadata.get("static")]

    def flatten(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
        stamp = vars(self).get("_revision", revision())
        children = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names]
        return children, (stamp, *(getattr(self, name) for name in statics))

    def unflatten(structure: tuple[Any, ...], children: Any) -> Any:
        self = cls(**dict(zip([*statics, *names], [*structure[1:], *children], strict=True)))
        vars(self)["_revision"] = structure[0]
        return self

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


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
