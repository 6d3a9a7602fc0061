"""The files that a tuning writes."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.rewriting import text_for, untyped_arrays
from mcdisp.analysis.tuning.sample import tuning_of
from mcdisp.execution.journal import Journal, key_of
from mcdisp.files import PathLike, atomic_output, check_writable
from mcdisp.results.storage import save
from mcdisp.scenario.scenario import Scenario


def history_path(output: PathLike) -> Path:
    """Where the history of a tuned scenario is written."""
    return Path(output).parent / f"{Path(output).stem}-history.nc"


def design_path(output: PathLike, design: int) -> Path:
    """Where a design of its front is written."""
    return Path(output).parent / f"{Path(output).stem}-design{design}.toml"


class Outputs:
    """Scenarios, each with an .npz file of the tuned arrays that came from files; and a history."""

    def __init__(self, output: Path, start: Scenario, force: bool, journal: Journal) -> None:
        """Refuse now any that could not be written.

        What an interrupted tuning wrote is replaced when that resumes, unless it was edited.
        """
        tuning, self._output, self._journal = tuning_of(start), output, journal
        tunables = (tuning.tunable(start.settings, path) for path in tuning.parameters)
        self._arrays = untyped_arrays(start, tunables)
        self._scenarios = [output]
        self._scenarios += [design_path(output, k) for k in range(tuning.designs_sought)] * bool(
            tuning.against
        )
        paths = [*self._scenarios, history_path(output)]
        paths += [path.with_suffix(".npz") for path in self._scenarios if self._arrays]
        self._may_replace = {path: force or self._is_own(path) for path in paths}
        for path, may_replace in self._may_replace.items():
            check_writable(path, may_replace)

    def write(self, scenarios: Sequence[Scenario], history: xr.Dataset) -> list[Path]:
        """The tuned scenario, and then the designs. Those of an earlier, longer front go."""
        written = list[Path]()
        for path, scenario in zip(self._scenarios, scenarios, strict=False):
            named = {}
            if self._arrays:
                arrays = {whole: np.asarray(scenario.get(whole)) for whole in self._arrays}
                written.append(file := path.with_suffix(".npz"))
                with (
                    atomic_output(file, self._may_replace[file]) as scratch,
                    scratch.open("wb") as out,
                ):
                    np.savez(out, **arrays)  # type: ignore[arg-type]
                named = {whole: {"file": file.name, "array": whole} for whole in arrays}
            with atomic_output(path, self._may_replace[path]) as scratch:
                scratch.write_text(text_for(scenario, path.parent, named), "utf-8")
            written.append(path)
        path = history_path(self._output)
        written.append(save(history, path, force=self._may_replace[path]))
        for path, may_replace in self._may_replace.items():
            if may_replace and path not in written:
                path.unlink(missing_ok=True)
        return written

    def mark(self, written: Sequence[Path]) -> None:
        """Note these as the files of a tuning that may yet resume."""
        for path in written:
            self._journal.keep(self._key(path), {})

    def _is_own(self, path: Path) -> bool:
        return path.is_file() and self._journal.find(self._key(path)) is not None

    def _key(self, path: Path) -> str:
        return key_of("written", hashlib.sha256(path.read_bytes()).hexdigest())
