"""The files that a tuning writes."""

import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.rewriting import text_for, untyped_arrays
from mcdisp.analysis.tuning.sample import tuning_of
from mcdisp.errors import InputError
from mcdisp.execution.journal import Journal, key_of
from mcdisp.files import atomic_output, check_writable
from mcdisp.results.storage import save
from mcdisp.scenario.scenario import Scenario, files_of

_log = logging.getLogger(__name__)


def output_paths(output: Path, start: Scenario, designs: int) -> list[Path]:
    """The tuned scenario, its history, so many designs, and the arrays of each scenario."""
    scenarios = [output, *(_design_path(output, k) for k in range(designs))]
    arrays = [path.with_suffix(".npz") for path in scenarios] * bool(_filed_arrays(start))
    return [output, output.with_name(f"{output.stem}-history.nc"), *scenarios[1:], *arrays]


def _design_path(output: Path, design: int) -> Path:
    return output.with_name(f"{output.stem}-design{design}.toml")


def _filed_arrays(start: Scenario) -> list[str]:
    tuning = tuning_of(start)
    return untyped_arrays(start, (tuning.tunable(start.settings, p) for p in tuning.parameters))


class Outputs:
    """Scenarios, each with an .npz file of the tuned arrays that came from files; and a history."""

    def __init__(self, output: Path, start: Scenario, force: bool, journal: Journal) -> None:
        """Refuse now any that could not be written, or that the start is read from.

        What an interrupted tuning wrote is replaced when that resumes, unless it was edited.
        """
        tuning, self._output, self._start, self._journal = tuning_of(start), output, start, journal
        paths = output_paths(output, start, tuning.designs_sought * bool(tuning.against))
        named, source = files_of(start), (start.folder or Path()) / Path(start.source).name
        for path in paths:
            if path.resolve() in named or (path != output and path.resolve() == source.resolve()):
                raise InputError(f"{path} is an input, and would be replaced; name another output")
        self._own = {path for path in paths if self._is_own(path)}
        self._may_replace = {path: force or path in self._own for path in paths}
        for path, may_replace in self._may_replace.items():
            check_writable(path, may_replace)

    def write(
        self, tuned: Scenario, designs: Sequence[Scenario], history: xr.Dataset
    ) -> list[Path]:
        """Write them all, and return their paths."""
        written, arrays = (
            output_paths(self._output, self._start, len(designs)),
            _filed_arrays(self._start),
        )
        output, history_path, *others = written
        for path, scenario in zip([output, *others], [tuned, *designs], strict=False):
            file = path.with_suffix(".npz")
            if arrays:
                with (
                    atomic_output(file, self._may_replace[file]) as scratch,
                    scratch.open("wb") as out,
                ):
                    np.savez(out, **{whole: scenario.get(whole) for whole in arrays})
            named = {whole: {"file": file.name, "array": whole} for whole in arrays}
            with atomic_output(path, self._may_replace[path]) as scratch:
                scratch.write_text(text_for(scenario, path.parent, named), "utf-8")
        save(history, history_path, force=self._may_replace[history_path])
        for path in self._own.difference(written):
            path.unlink(missing_ok=True)
        if designs and (earlier := _design_path(output, len(designs))).exists():
            _log.warning("warning: %s and any later design are not of this front", earlier)
        return written

    def mark(self, written: Sequence[Path]) -> None:
        """Note these as the files of a tuning that may yet resume."""
        for path in written:
            self._journal.keep(self._key(path), {})

    def _is_own(self, path: Path) -> bool:
        return path.is_file() and self._journal.find(self._key(path)) is not None

    def _key(self, path: Path) -> str:
        return key_of("written", hashlib.sha256(path.read_bytes()).hexdigest())
