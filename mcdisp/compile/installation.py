"""All that decides a compiled program, apart from its function and its arguments."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import jax

import mcdisp
from mcdisp.compile.identity import digest
from mcdisp.compile.kernel import native
from mcdisp.compile.kernel.graph import UnsupportedError

_VARIABLES = ("MCDISP_FUSE", "XLA_FLAGS")


def configuration() -> str:
    """The settings that a process can change as it runs: JAX's, and those in the environment."""
    values = jax.config.values
    return repr([*map(values.get, _deciding(len(values))), *map(os.environ.get, _VARIABLES)])


@functools.cache
def _deciding(count: int) -> list[str]:
    """The names of JAX's settings, less those of its cache and its log. An import may add some."""
    return sorted(name for name in jax.config.values if not re.search("_cache|_log(_|ging)", name))


@functools.cache
def fingerprint() -> str | None:
    """A digest of mcdisp's files, of every installed package's version, and of the processor.

    It is None if that is not what this process runs, as after an upgrade while it was running.
    """
    packages = list[os.DirEntry[str]]()
    for folder in sys.path:
        with contextlib.suppress(OSError):
            packages += (each for each in os.scandir(folder) if each.name.endswith(".dist-info"))
    try:
        machine, source = (native.processor(), platform.machine(), sys.version), source_digest()
        changed = max(path.stat().st_ctime for path in (*map(Path, packages), *_files().values()))
    except (OSError, UnsupportedError):
        return None
    if not _files() or changed > mcdisp._IMPORTED_AT:
        return None
    return digest((source, sorted({each.name for each in packages}), machine))


@functools.cache
def source_digest() -> str:
    """Of mcdisp's code and tables, and of JAX's version: together they decide a trace."""
    files = sorted(_files().items())
    contents = [(name, hashlib.sha256(path.read_bytes()).digest()) for name, path in files]
    return digest((contents, jax.__version__))


@functools.cache
def _files() -> dict[str, Path]:
    """By name. In a checkout the kernels lie beside the package, and not in it."""
    found = dict[str, Path]()
    for name in ("mcdisp", "mcdisp.kernels"):
        root = Path(getattr(find_spec(name), "origin", "")).parent
        for folder, _, files in os.walk(root):
            place = Path(*name.split("."), Path(folder).relative_to(root))
            kept = (file for file in files if file.endswith((".py", ".npz")))
            found |= {f"{place}{os.sep}{file}": Path(folder, file) for file in kept}
    return found
