"""The workers of a Dask cluster that may fly a campaign, as they come and go."""

import logging
import time
from importlib import metadata
from typing import Any

from mcdisp.errors import InputError
from mcdisp.execution.job import versions

RECOUNT_EVERY = 2.0  # s
_ADVICE = "install the same versions on every node"
_log = logging.getLogger(__name__)


class WorkerPool:
    """Those with this process's versions. Any other is named in a warning, once."""

    def __init__(self, client: Any) -> None:
        """Raises InputError if there are workers, and none of them will do."""
        self._client, self._mismatches = client, dict[str, str]()  # by address; empty for none
        self._threads, self._counted = self._count(), time.monotonic()
        mismatches = [mismatch for mismatch in self._mismatches.values() if mismatch]
        if mismatches and not self._threads:
            raise InputError(f"{mismatches[0]}; {_ADVICE}")
        self._report(set())

    def threads(self) -> dict[str, int]:
        """Each worker's threads, by its address. While there is no worker, it waits for one."""
        said = False
        while not self._threads or time.monotonic() - self._counted >= RECOUNT_EVERY:
            if said:
                time.sleep(RECOUNT_EVERY / 4)
            known, had_any = set(self._mismatches), bool(self._threads)
            self._threads, self._counted = self._count(), time.monotonic()
            self._report(known)
            if not self._threads and not said:
                lost = "warning: no worker is left. " * had_any
                _log.warning("%sWaiting for a worker to join the cluster", lost)
                said = True
        return self._threads

    def _count(self) -> dict[str, int]:
        present = self._client.nthreads()
        if new := [address for address in present if address not in self._mismatches]:
            self._examine(new)
        return {address: n for address, n in present.items() if self._mismatches.get(address) == ""}

    def _examine(self, addresses: list[str]) -> None:
        """A worker that gives no answer is asked again at the next count."""
        ours = versions()
        # The standard library's function, which even a worker without mcdisp can run.
        answers = {
            name: self._client.run(metadata.version, name, workers=addresses, on_error="return")
            for name in ours
        }
        for address in addresses:
            theirs = {name: answer.get(address) for name, answer in answers.items()}
            if all(isinstance(each, str | ImportError) for each in theirs.values()):
                wrong = ", ".join(
                    f"{name} {version}" if isinstance(version, str) else f"no {name}"
                    for name, version in theirs.items()
                    if version != ours[name]
                )
                own = ", ".join(map(" ".join, ours.items()))
                self._mismatches[address] = (
                    wrong and f"worker {address} has {wrong}, and this process {own}"
                )

    def _report(self, known: set[str]) -> None:
        for address, mismatch in self._mismatches.items():
            if mismatch and address not in known:
                _log.warning("warning: %s. It gets no runs; %s", mismatch, _ADVICE)
