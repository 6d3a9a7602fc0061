"""Finished blocks of runs, kept in a folder beside the output until the result is written."""

import contextlib
import logging
import re
import time
from pathlib import Path

from mcdisp.engine.layout import Layout
from mcdisp.errors import ResultError
from mcdisp.execution.job import Job, count_runs
from mcdisp.files import beside
from mcdisp.results import plans
from mcdisp.results.packing import is_intact, pack, plan_in, unpack
from mcdisp.results.partial import Partial

# Blocks wait in memory until this long after the last save, so a short campaign writes none. The
# next block then ends within 2 s of that save, unless one block alone takes longer.
SAVE_EVERY = 1.0  # s

_NAME = re.compile(r"[0-9a-f]{16}_(-?\d+)_(\d+)\.part")
_log = logging.getLogger(__name__)


class Checkpoints:
    """The saved blocks of one job, all of one plan. Use it only while the output is claimed.

    As a context, it is brought up to date if the body fails, and removed if that succeeds.
    """

    def __init__(self, output: Path, job: Job, layout: Layout) -> None:
        self.layout, self._plan = layout, plans.written(layout)  # or those of the saved blocks
        self.folder, self._job = beside(output, "{}.checkpoints"), job
        self._waiting, self._last_save = dict[range, Partial](), time.monotonic()
        try:
            self.saved = self._find_saved()  # in order, and without overlap
        except OSError as error:
            raise self._error(error) from error

    def __enter__(self) -> "Checkpoints":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.remove()
        else:
            with contextlib.suppress(ResultError):  # the first error says more
                self.save()

    def load(self, block: range) -> Partial:
        """One of the blocks in `saved`."""
        if (part := unpack(_read(self._path(block)), self._label(block))) is None:
            raise ResultError(f"{self._path(block)} changed while in use; run the command again")
        return part

    def add(self, block: range, part: Partial) -> None:
        """Take a finished block, and save it if it is time."""
        self._waiting[block] = part
        if time.monotonic() - self._last_save >= SAVE_EVERY:
            self.save()

    def save(self) -> None:
        """Write the waiting blocks. A file cut short by a crash fails its seal: no need to sync."""
        self._last_save = time.monotonic()
        for block, part in list(self._waiting.items()):
            try:
                self.folder.mkdir(exist_ok=True)
                self._path(block).write_bytes(pack(part, self._label(block), self._plan))
            except OSError as error:
                with contextlib.suppress(OSError):
                    self._path(block).unlink()
                raise self._error(error) from error
            del self._waiting[block]

    def remove(self) -> None:
        """Delete every checkpoint of this output, and nothing else that the folder may hold."""
        with contextlib.suppress(OSError):
            for path, _ in self._files():
                path.unlink()
            self.folder.rmdir()

    def _find_saved(self) -> list[range]:
        if self.folder.exists():  # fail now if it cannot take more
            probe = self._path(range(0))
            probe.touch()
            probe.unlink()
        span, saved, damaged, foreign = self._job.span, list[range](), 0, 0
        for path, block in sorted(self._files(), key=lambda file: file[1].start):
            if path != self._path(block) or block.start < span.start or block.stop > span.stop:
                foreign += 1
            elif not is_intact(data := _read(path), self._label(block)):
                damaged += 1
                path.unlink()
            elif (plan := plan_in(data)) != self._plan and (saved or not self._adopt(plan)):
                foreign += 1
            elif not saved or saved[-1].stop <= block.start:
                saved.append(block)
        if foreign:
            others = "another scenario, seed, budget, plan, component or version"
            _log.warning("warning: ignoring checkpoints of %s in %s", others, self.folder)
        if damaged:
            _log.warning("warning: %d damaged checkpoint(s) will be flown again", damaged)
        if saved:
            done, total = sum(map(count_runs, saved)), count_runs(span)
            _log.info("Resuming: %s of %s runs are in %s", f"{done:,}", f"{total:,}", self.folder)
        return saved

    def _adopt(self, plan: str) -> bool:
        """Go on with the plan that saved blocks flew, if it can be flown."""
        if (layout := plans.restored(plan, self._job.scenario)) is not None:
            self.layout, self._plan = layout, plan
        return layout is not None

    def _files(self) -> list[tuple[Path, range]]:
        paths = list(self.folder.iterdir()) if self.folder.exists() else []
        names = ((path, _NAME.fullmatch(path.name)) for path in paths)
        return [(path, range(int(name[1]), int(name[2]))) for path, name in names if name]

    def _path(self, block: range) -> Path:
        return self.folder / f"{self._job.fingerprint[:16]}_{block.start}_{block.stop}.part"

    def _label(self, block: range) -> str:
        return f"{self._job.fingerprint}/{block.start}/{block.stop}"

    def _error(self, error: OSError) -> ResultError:
        return ResultError(
            f"cannot write checkpoints in {self.folder}: {error.strerror or error}. "
            "Once that is mended, the same command resumes"
        )


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""
