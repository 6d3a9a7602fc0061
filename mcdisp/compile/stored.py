"""Compiled programs that are found again, in this process or a later one, without tracing.

A program's name is a digest of its function, the structure and shapes of its arguments, JAX's
settings and the installation. No name can tell what a user's class will compute, so a program
that holds one is named by its outline too.
"""

import contextlib
import copyreg
import functools
import io
import pickle
import re
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from mcdisp.compile import cache, installation
from mcdisp.compile.identity import Description, digest
from mcdisp.compile.kernel import native
from mcdisp.compile.outline import outline
from mcdisp.compile.recent import Recent
from mcdisp.compile.trace_digest import TraceDigest
from mcdisp.compile.traces import uncollected
from mcdisp.compile.trees import Tree
from mcdisp.memory import in_words, memory_bytes, release_memory

MOST_PROGRAMS = 24  # in memory; one that has been dropped is read again in milliseconds
_FEW_PROGRAMS = 12  # as one command has
_TIDY_EVERY = 2.5  # s of compiling
_ALWAYS_FITS = 100e6  # bytes
_CUSTOM_CALL = re.compile(r'custom_call @"?([^"(]+)')


class _Name(NamedTuple):
    text: str
    callbacks: tuple[Hashable, ...]  # into Python; a program that has any serves this process alone


class _Executable(NamedTuple):
    """It takes and returns the leaves of a program's arguments and results."""

    compiled: Callable[..., list[Any]]
    results: bytes | None  # their structure, pickled; None if it holds a user's class


_by_arguments, _by_name = Recent(MOST_PROGRAMS), Recent(MOST_PROGRAMS)
_compiling = threading.RLock()  # or every thread would trace and compile the same program
_untidy = 0.0  # s of compiling since memory was last released


def forget() -> None:
    """Drop the programs that are in memory, as a new process has none."""
    _by_arguments.clear()
    _by_name.clear()


@jax.tree_util.register_static
class _Static(tuple[tuple[int, Any], ...]):
    """Static arguments, with their places."""


class Program:
    """`jax.jit` of a function, for calls from outside any trace.

    All that the function computes must follow from its arguments. One that has no fixed name, such
    as a closure, is left to `jax.jit`, as is every call on a GPU or on several devices.
    """

    def __init__(
        self,
        function: Callable[..., Tree],
        options: Callable[[], Mapping[str, Any]],
        static_argnums: int | tuple[int, ...] = (),
        lowering: Callable[[Any], Callable[..., Tree]] | None = None,
    ) -> None:
        """`options` gives XLA's. `lowering` turns the function into an equal one to compile."""
        self._function, self._options, self._lowering = function, options, lowering
        self._lowered = function if lowering is None else lowering(function)
        self._static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums

    @functools.cached_property
    def _label(self) -> str | None:
        description = Description()
        label = description.of((self._function, self._options, self._lowering, self._static))
        return label if description.is_complete else None

    @functools.cached_property
    def jitted(self) -> Any:
        """The same, as JAX's own object."""
        options = dict(self._options())
        return jax.jit(self._lowered, compiler_options=options, static_argnums=self._static)

    def __call__(self, *arguments: Tree) -> Tree:
        """The function's results."""
        static = _Static((k, arguments[k]) for k in self._static)
        traced = [None if k in self._static else x for k, x in enumerate(arguments)]
        leaves, form = jax.tree.flatten((traced, static))
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        if self._label is None or is_traced or not _can_store():
            return self.jitted(*arguments)
        key = (self._label, form, tuple(map(_kind, leaves)), installation.configuration())
        if (found := _by_arguments.find(key)) is None:
            with _compiling, _tidied(), uncollected():
                found = _by_arguments.find(key) or self._fetch(key, leaves)
                _check_room(found[0])
                _by_arguments.keep(key, found)
        compiled, results = found
        return jax.tree.unflatten(results, compiled(*leaves))

    def _fetch(self, key: tuple[Any, ...], leaves: list[Any]) -> tuple[Callable[..., Any], Any]:
        """The executable for some arguments, and the structure of its results."""
        (label, form, _, configuration), shapes = key, tuple(map(jax.typeof, leaves))
        description, hashed, results = Description(), TraceDigest(), None
        facts = [label, description.of(form), repr(shapes), configuration]
        if not description.is_complete:
            traced, results = outline(_of_leaves(self._function, form), *leaves)
            facts += [hashed.of(traced), Description().of(results)]
        name = _Name(f"program-{digest((facts, installation.fingerprint()))}", (*hashed.unknown,))
        if (executable := _by_name.find(name) or _read(name, len(leaves))) is None:
            return self._compile(form, leaves, name, results)
        _by_name.keep(name, executable)
        if executable.results is not None:
            results = _Unpickler(executable.results, description.objects).load()
        return executable.compiled, results

    def _compile(
        self, form: Any, leaves: list[Any], name: _Name, outlined: Any
    ) -> tuple[Callable[..., Any], Any]:
        """And keep it under its name. `outlined` is its results' structure in an outline."""
        function, structures = _of_leaves(self._lowered, form), []

        def flat(*leaves: Any) -> list[Any]:
            found, structure = jax.tree.flatten(function(*leaves))
            structures.append(structure)
            return found

        # What XLA has read from a cache is serialised without its machine code. In a cache that
        # is not ours, only a new name prevents that.
        flat.__name__ = self._function.__name__ + uuid.uuid4().hex * cache.is_users_own()
        lowered = jax.jit(flat, compiler_options=dict(self._options())).lower(*leaves)
        kernels = {each: native.code_of(each) for each in _CUSTOM_CALL.findall(lowered.as_text())}
        # Any other call, as of LAPACK, is prepared by tracing it.
        is_whole = None not in kernels.values() and installation.fingerprint() is not None
        description = Description()
        description.of(results := structures[0])
        is_kept = not name.callbacks and is_whole and not description.is_transient
        with cache.bypassed() if is_kept else contextlib.nullcontext():
            compiled = lowered.compile()
        pickled = _pickled(results) if description.is_complete else None
        if pickled is not None or results == outlined:
            _by_name.keep(name, _Executable(compiled, pickled))
            if is_kept:
                _write(name.text, compiled, pickled, kernels)
        return compiled, results


def _kind(leaf: Any) -> object:
    """What decides `jax.typeof`, which takes longer."""
    if isinstance(leaf, np.ndarray | jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return jax.typeof(leaf)


@contextlib.contextmanager
def _tidied() -> Iterator[None]:
    """Compiling leaves tens of MB behind, which matters only in a process that lives long."""
    global _untidy
    start = time.thread_time()
    yield
    _untidy += time.thread_time() - start
    if _untidy > _TIDY_EVERY and len(_by_arguments) > _FEW_PROGRAMS:
        _untidy = 0.0
        release_memory()


def _can_store() -> bool:
    is_on_one_cpu = jax.default_backend() == "cpu" and jax.device_count() == 1
    return is_on_one_cpu and not jax.config.values["jax_disable_jit"]


def _check_room(compiled: Any) -> None:
    """The system would promise the memory, and end the process once it was used."""
    sizes = compiled.memory_analysis()
    needed = 0 if sizes is None else sizes.temp_size_in_bytes + sizes.output_size_in_bytes
    if needed > _ALWAYS_FITS and needed > (room := memory_bytes()):
        raise MemoryError(f"{in_words(needed)} are needed, and there is {in_words(room)}")


def _of_leaves(function: Callable[..., Tree], form: Any) -> Callable[..., Tree]:
    def call(*leaves: Any) -> Tree:
        arguments, static = jax.tree.unflatten(form, leaves)
        return function(*(dict(static).get(k, x) for k, x in enumerate(arguments)))

    return call


def _default_layout() -> Any:
    return getattr(jax.typeof(0), "layout", None)


@functools.cache
def _types_survive_pickling() -> bool:
    """JAX 0.12 unpickles its default layout as another object, and results then mismatch."""
    if pickle.loads(pickle.dumps(layout := _default_layout())) != layout:
        copyreg.pickle(type(layout), lambda _: (_default_layout, ()))
    return pickle.loads(pickle.dumps(jax.typeof(0))) == jax.typeof(0)


def _write(name: str, compiled: Any, results: bytes | None, kernels: Mapping[str, Any]) -> None:
    if not _types_survive_pickling():
        return
    with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        payload, _, outputs = serialize_executable.serialize(compiled)
        cache.write(name, pickle.dumps((payload, outputs.num_leaves, results, kernels)))


def _read(name: _Name, inputs: int) -> _Executable | None:
    is_stored = not name.callbacks and installation.fingerprint() is not None
    if not is_stored or (content := cache.read(name.text)) is None:
        return None
    payload, outputs, results, kernels = pickle.loads(content)
    for kernel, code in kernels.items():
        native.install(kernel, code)
    forms = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure([0] * outputs)
    try:
        return _Executable(serialize_executable.deserialize_and_load(payload, *forms), results)
    except jax.errors.JaxRuntimeError:  # so it is compiled again
        return None


class _Pickler(pickle.Pickler):
    """An object with an identity is written as that, to be taken from the next call's arguments."""

    def persistent_id(self, value: Any) -> str | None:
        is_known = hasattr(type(value), "identity")
        return Description().of(value) if is_known else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, objects: Mapping[str, Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._objects = objects

    def persistent_load(self, text: str) -> Any:
        return self._objects[text]


def _pickled(structure: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(structure)
    return file.getvalue()
