"""Loading users' components. Only a user asks for that: no scenario or result ever does."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import inspect
import linecache
import sys
import sysconfig
import tokenize
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

from mcdisp.errors import InputError

GROUP = "mcdisp.components"


class Source(NamedTuple):
    """A plug-in file, as a worker that cannot see it is sent it."""

    path: str
    text: str

    @property
    def module(self) -> str:
        """Its name in `sys.modules`, which is the same in every process."""
        return f"mcdisp_plugin_{hashlib.sha256(self.text.encode()).hexdigest()[:16]}"


_sources: list[Source] = []


def load_plugin(file_or_module: str | Path) -> None:
    """Run a Python file, or import a module, so that its kinds register themselves."""
    name = str(file_or_module)
    path = next((p for p in (Path(name), Path(f"{name}.py")) if p.is_file()), None)
    importable = all(map(str.isidentifier, name.split("."))) and not name.endswith(".py")
    if path is None and not importable:
        raise InputError(f"there is no plug-in file {name}")
    _explained(name, lambda: importlib.import_module(name) if path is None else _run_file(path))


def load_entry_points() -> bool:
    """Import what installed packages offer in the group `mcdisp.components`; say if any do."""
    from importlib import metadata

    for entry in (entries := metadata.entry_points(group=GROUP)):
        _explained(f"{entry.value} (an entry point)", entry.load)
    return bool(entries)


def sources() -> tuple[Source, ...]:
    """The files that this process has run."""
    return tuple(_sources)


def run(files: Iterable[Source]) -> None:
    """Run each of these that this process has not."""
    for source in (source for source in files if source.module not in sys.modules):
        module = sys.modules[source.module] = types.ModuleType(source.module)
        module.__file__ = source.path
        lines = source.text.splitlines(keepends=True)
        linecache.cache[source.path] = (len(source.text), None, lines, source.path)
        if (folder := str(Path(source.path).parent)) not in sys.path:
            sys.path.append(folder)  # for the modules beside it
        try:
            with _in_float64():
                exec(compile(source.text, source.path, "exec"), vars(module))
        except BaseException:
            del sys.modules[source.module]
            raise
        _sources.append(source)


def own_texts(modules: Iterable[str]) -> list[str]:
    """The text of loaded modules, where Python still has it, and of the user's that they import.

    Imports are read from the text and never run, so the answer does not depend on what has been
    called. Installed libraries are left out, except the packages of `modules` themselves.
    """
    texts, waiting = dict[str, str](), list[str]()
    for name in modules:
        with contextlib.suppress(KeyError, OSError, TypeError, SyntaxError):
            texts[name] = inspect.getsource(sys.modules[name])
            waiting += imports_in(texts[name], sys.modules[name].__package__)
    packages, seen = {name.partition(".")[0] for name in texts}, set(texts)
    while waiting:
        if (name := waiting.pop()) in seen or (top := name.partition(".")[0]) == "mcdisp":
            continue
        seen.add(name)
        waiting.append(parent := name.rpartition(".")[0] or name)
        with contextlib.suppress(ImportError, OSError, SyntaxError, ValueError):
            spec = _locate(name)
            path = Path(spec.origin or "") if spec else Path()
            if path.suffix == ".py" and (top in packages or not is_installed(path)):
                texts[name] = importlib.util.decode_source(path.read_bytes())
                package = name if path.stem == "__init__" else parent
                waiting += imports_in(texts[name], package)
    return [texts[name] for name in sorted(texts)]


def imports_in(text: str, package: str | None) -> Iterator[str]:
    """The full names of all that a module imports anywhere, of which some are not modules."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):  # a relative one, outside a package
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _locate(name: str) -> ModuleSpec | None:
    """As `find_spec`, which would run the packages above it."""
    top, *parts = name.split(".")
    spec = importlib.util.find_spec(top)
    for part in parts:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    return spec


def is_installed(path: Path) -> bool:
    """Whether a file belongs to Python or to an installed package."""
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))


def _in_float64() -> contextlib.AbstractContextManager[object]:
    """Or JAX would round the constants at the top of a module to float32."""
    import jax

    return jax.enable_x64(True)


def _run_file(path: Path) -> None:
    with tokenize.open(path) as file:
        run([Source(str(path.absolute()), file.read())])


def _explained(name: str, load: Callable[[], object]) -> None:
    try:
        with _in_float64():
            load()
    except Exception as error:  # it is the user's code, and may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.name == "<module>"]
        place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        raise InputError(
            f"the plug-in {name} failed{place}: {type(error).__name__}: {error}"
        ) from error
