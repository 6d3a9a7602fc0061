"""The finished flights of a sweep or a tuning, in a folder beside its output.

A study is deterministic. So it resumes by starting again, and taking from here whatever it has
flown before.
"""

import contextlib
import hashlib
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcdisp.errors import ResultError
from mcdisp.files import beside
from mcdisp.results.packing import Record, pack_record, unpack_record

Item = TypeVar("Item")

_NAME = re.compile(r"([0-9a-f]{16})_[0-9a-f]{32}\.record")
_log = logging.getLogger(__name__)


def key_of(*parts: Any) -> str:
    """A digest of some texts, numbers and arrays."""
    digest = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()[:32]


class Journal:
    """Sealed records by key. With no output it keeps none. Use it while the output is claimed."""

    def __init__(self, output: Path | None = None, fingerprint: str = "") -> None:
        """`fingerprint` is the same only for studies that fly the same."""
        self.folder = None if output is None else beside(output, "{}.checkpoints")
        self._fingerprint = fingerprint
        owners = [owner for _, owner in self._files()]
        if saved := owners.count(fingerprint[:16]):
            _log.info("Resuming: %s finished flights are in %s", f"{saved:,}", self.folder)
        if saved < len(owners):
            others = "another scenario, seed, component or version"
            _log.warning("warning: ignoring checkpoints of %s in %s", others, self.folder)

    def find(self, key: str) -> Record | None:
        """What was kept under a key; None if nothing was, or it is damaged."""
        with contextlib.suppress(OSError):
            if self.folder is not None:
                return unpack_record(self._path(key).read_bytes(), self._fingerprint + key)
        return None

    def keep(self, key: str, record: Record) -> Record:
        """Write a record. A file cut short by a crash fails its seal: no need to sync."""
        if self.folder is not None:
            try:
                self.folder.mkdir(exist_ok=True)
                self._path(key).write_bytes(pack_record(record, self._fingerprint + key))
            except OSError as error:
                raise ResultError(
                    f"cannot write checkpoints in {self.folder}: {error.strerror or error}. "
                    "Once that is mended, the same command resumes"
                ) from error
        return record

    def once(self, key: str, work: Callable[[], Record]) -> Record:
        """The record under a key, which `work` makes if there is none."""
        found = self.find(key)
        return self.keep(key, work()) if found is None else found

    def map(
        self,
        keys: Sequence[str],
        items: Sequence[Item],
        work: Callable[[list[Item]], Iterator[Record]],
    ) -> Iterator[Record]:
        """The record of each item, in order. `work` yields those of the items that lack one."""
        found = [self.find(key) for key in keys]
        made = work([item for item, record in zip(items, found, strict=True) if record is None])
        for key, record in zip(keys, found, strict=True):
            yield self.keep(key, next(made)) if record is None else record

    def remove(self) -> None:
        """Delete every record of this output, and nothing else that the folder may hold."""
        with contextlib.suppress(OSError):
            for path, _ in self._files():
                path.unlink()
            if self.folder is not None:
                self.folder.rmdir()

    def _files(self) -> list[tuple[Path, str]]:
        paths = list(self.folder.iterdir()) if self.folder and self.folder.is_dir() else []
        return [(path, name[1]) for path in paths if (name := _NAME.fullmatch(path.name))]

    def _path(self, key: str) -> Path:
        assert self.folder is not None
        return self.folder / f"{self._fingerprint[:16]}_{key}.record"
