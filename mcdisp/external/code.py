"""The software that a user names: its kind, its files, and the digest that tells its version."""

import dataclasses
import hashlib
import io
import os
import pickle
import sys
import types
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcdisp.errors import InputError
from mcdisp.external.adapter import Adapter
from mcdisp.external.fmu import Fmu
from mcdisp.external.library import Library
from mcdisp.external.python import Python, check_object
from mcdisp.plugins import is_installed

_BY_SUFFIX: dict[str, type[Adapter]] = {".py": Python, ".fmu": Fmu}
_SOURCE_SUFFIXES = (".c", ".h", ".cc", ".cpp")


@dataclasses.dataclass(frozen=True, eq=False)
class Code:
    """It is read once, so a rebuild does not reach a campaign that is under way."""

    kind: type[Adapter]
    path: Path  # of the main file; for an object, only a name
    digest: str  # SHA-256: of the file itself, if there is only one
    files: Mapping[str, tuple[Path, bytes]] = dataclasses.field(default_factory=dict, repr=False)
    functions: Any = None  # the object
    is_debugged: bool = False  # whether it runs in this process, where nothing guards against it

    @classmethod
    def of(cls, software: Any) -> "Code":
        """Of a path, or of an object with `init` and `step`. Raises InputError."""
        if not isinstance(software, str | os.PathLike):
            check_object(software)
            name = getattr(software, "__name__", type(software).__name__)
            return cls(Python, Path(name), _object_digest(software), functions=software)
        path = Path(software).absolute()
        if path.suffix.lower() in _SOURCE_SUFFIXES:
            raise InputError(
                f"{software} is source code; build it, and name the library: "
                f"cc -O2 -shared -fPIC -o {path.stem}.so {path.stem}.c -lm"
            )
        kind = _BY_SUFFIX.get(path.suffix.lower(), Library)
        try:
            files = {name: (file, file.read_bytes()) for name, file in kind.files(path).items()}
        except OSError as error:
            raise InputError(f"cannot read the software {software}: {error.strerror}") from error
        digests = [hashlib.sha256(content).hexdigest() for _, content in files.values()]
        joined = hashlib.sha256(repr([*zip(["", *list(files)[1:]], digests, strict=True)]).encode())
        return cls(kind, path, digests[0] if len(files) == 1 else joined.hexdigest(), files)

    def of_vehicle(self, name: str) -> "Code":
        """Itself: it flies every vehicle that has a `[software]` table."""
        return self

    def debugged(self) -> "Code":
        """The same, to run in this process."""
        return dataclasses.replace(self, is_debugged=True)

    @property
    def is_in_process(self) -> bool:
        """Whether it runs in the campaign's own process."""
        return self.functions is not None or self.is_debugged

    @property
    def attributes(self) -> dict[str, str]:
        """What a result records of it."""
        names = ", ".join(self.files or [self.path.name])
        return {"software": names.encode(errors="replace").decode(), "software_digest": self.digest}

    def placed(self, workspace: Path) -> Path:
        """The main file: the original, unless it has changed or is on another machine."""
        stale = [name for name, (file, content) in self.files.items() if not _holds(file, content)]
        if not stale:
            return self.path
        folder = workspace / "sent"
        for name, (_, content) in self.files.items():
            if (copy := folder / name).resolve().is_relative_to(folder.resolve()):
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
            elif name in stale:
                raise InputError(
                    f"{self.path.name} reads {name}, which has changed or is not on this machine; "
                    "put it beside the software, and name it from there"
                )
        return folder / self.path.name


@dataclasses.dataclass(frozen=True, eq=False)
class Codes:
    """Software of their own for several vehicles."""

    by_vehicle: Mapping[str, Code]

    def of_vehicle(self, name: str) -> Code | None:
        """That of one."""
        return self.by_vehicle.get(name)

    def debugged(self) -> "Codes":
        """The same, to run in this process."""
        return Codes({name: code.debugged() for name, code in self.by_vehicle.items()})

    @property
    def digest(self) -> str:
        """SHA-256 of who flies which."""
        each = sorted((name, code.digest) for name, code in self.by_vehicle.items())
        return hashlib.sha256(repr(each).encode()).hexdigest()

    @property
    def attributes(self) -> dict[str, str]:
        """What a result records of them: a line for each."""
        lines = (f"{k}={code.attributes['software']}" for k, code in self.by_vehicle.items())
        return {"software": "\n".join(lines), "software_digest": self.digest}


def _holds(file: Path, content: bytes) -> bool:
    try:
        return file.read_bytes() == content
    except OSError:
        return False


class _Describer(pickle.Pickler):
    """Writes the user's functions and classes by their content, where pickle would name them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return tuple, ((value.co_code, value.co_consts, value.co_names),)
        if isinstance(value, types.MethodType):
            return tuple, ((value.__func__, value.__self__),)
        if isinstance(value, property | staticmethod | classmethod):
            return tuple, ((value.fget if isinstance(value, property) else value.__func__,),)
        if isinstance(value, types.ModuleType):
            if not _is_users(value.__name__):
                return str, (value.__name__,)
            return dict, (), _members(value)
        if not isinstance(value, types.FunctionType | type) or not _is_users(value.__module__):
            return NotImplemented
        if isinstance(value, type):
            return dict, (), (value.__bases__, _members(value))
        named = {k: value.__globals__[k] for k in _names(value.__code__) if k in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return dict, (), (value.__code__, named, cells, value.__defaults__, value.__kwdefaults__)


def _object_digest(functions: Any) -> str:
    """Of its code and its values. One that cannot be read whole is taken for a new version."""
    try:
        _Describer(file := io.BytesIO(), 5).dump((functions.init, functions.step))
    except Exception:  # pickling runs the user's code
        return f"unknown-{uuid.uuid4().hex}"
    return hashlib.sha256(file.getvalue()).hexdigest()


def _is_users(module: str | None) -> bool:
    if module in sys.builtin_module_names or (module or "").partition(".")[0] == "mcdisp":
        return False
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return file is None or not is_installed(Path(file))


def _members(holder: Any) -> dict[str, Any]:
    kept = ("__init__", "__call__")
    members = vars(holder).items()
    return {k: v for k, v in members if k in kept or not k.startswith(("__", "_abc_"))}


def _names(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
