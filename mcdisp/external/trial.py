"""The test flight's checks: recorded inputs are given to the software again, in other ways.

They find state that runs share, and vectors whose sizes are not the scenario's.
"""

from collections.abc import Sequence

import numpy as np

from mcdisp.external.adapter import Adapter
from mcdisp.external.interface import elements, listed, owners
from mcdisp.external.runtime import Link
from mcdisp.external.table import NEVER, UNWRITTEN, Table

RUNS = 3
MARGIN = 512  # numbers after each vector
MOST_CALLS = 20_000
_RARELY = 0.01  # of the calls at which an output is not zero; rounding may tip a switch in so many


class Trial:
    """Of some runs, with the inputs (calls, I) of the calls that each came through."""

    def __init__(
        self,
        software: Adapter,
        table: Table,
        parameters: np.ndarray,
        inputs: Sequence[np.ndarray],
    ) -> None:
        """`table` has a margin, and is as the flight left it. `parameters` is (runs, P)."""
        self._software, self._table, self._interface = software, table, software.interface
        self._link = Link(self._interface, table)
        flown = [k for k, each in enumerate(inputs) if len(each)]
        flown = flown * 2 if len(flown) == 1 else flown
        self._parameters, self._inputs = parameters[flown], [inputs[k] for k in flown]

    def check(self) -> None:
        """Raise InputError at the first fault."""
        self._check_overruns()
        if not (runs := range(len(self._inputs))):
            return
        together = self._outputs(runs, 0.0)
        self._check_unwritten(np.concatenate(together))
        for run in reversed(runs):
            (alone,) = self._outputs([run], 0.0)
            if difference := self._difference(together[run], alone):
                raise self._software.error(
                    f"a run depends on other runs, or on chance: given the same inputs alone and "
                    f"among others, {difference}. {self._software.isolation}"
                )
        if not self._software.is_batched and self._difference(alone, *self._outputs([0], np.nan)):
            raise self._software.error(
                f"it reads beyond the scenario's inputs, {listed(self._interface.inputs)}, or its "
                f"parameters, {listed(self._interface.parameters)}; make the two agree"
            )

    def _outputs(self, runs: Sequence[int], beyond: float) -> list[np.ndarray]:
        """(calls, O) of runs that are called in turn. `beyond` follows each vector they read."""
        table, slots = self._table, np.arange(len(runs))
        lengths = np.array([len(self._inputs[k]) for k in runs])
        inputs = np.stack([_extended(self._inputs[k], lengths.max()) for k in runs], axis=1)
        table.reset(np.full(len(runs), NEVER))
        table.after_inputs[:] = beyond
        given = np.pad(self._parameters[runs], ((0, 0), (0, MARGIN)), constant_values=beyond)
        self._software.start(
            table, [slots] if self._software.is_batched else [*slots[:, None]], given
        )
        outputs, own = np.empty((*inputs.shape[:2], self._interface.sizes[1])), slice(len(runs))
        for call, wanted in enumerate(np.arange(len(inputs))[:, None] < lengths):
            table.wanted[own], table.inputs[own] = wanted, inputs[call]
            self._software.step(table, self._link, range(len(runs)))
            outputs[call] = table.outputs[own]
        self._check_overruns()
        # A batch that fails on the rows of its ended runs is divided in flight, and does no harm.
        if table.causes and len(runs) > 1 and (failed := table.stop[0]) >= lengths.min():
            lengths = np.minimum(lengths, failed)
        return [outputs[:length, k] for k, length in enumerate(lengths)]

    def _difference(self, one: np.ndarray, other: np.ndarray) -> str:
        other, rounding = other[: len(one)], self._software.rounding
        scale = np.where(np.isfinite(one), abs(one), 0.0).max(axis=0)
        differs = ~np.isclose(one, other, rtol=0, atol=rounding * scale, equal_nan=True)
        acting = (np.maximum(abs(one), abs(other)) > UNWRITTEN).sum(axis=0)
        differs &= differs.sum(axis=0) > _RARELY * bool(rounding) * acting
        if not differs.any():
            return ""
        call, k = np.argwhere(differs)[0]
        when = f"at {call * self._interface.period:g} s"
        if self._table.causes:
            return f"it fails alone {when} ({next(iter(self._table.causes.values()))})"
        name = elements(self._interface.outputs)[k]
        return f"its {name} {when} is {float(other[call, k])!r} and {float(one[call, k])!r}"

    def _check_overruns(self) -> None:
        written = _written(self._table.after_outputs)
        if written.any():
            raise self._wrong_outputs(self._interface.sizes[1] + np.flatnonzero(written)[-1] + 1)
        if overrun := self._software.overrun(self._table):
            raise self._software.error(overrun)

    def _check_unwritten(self, outputs: np.ndarray) -> None:
        """Code for a shorter vector writes only the first of its numbers."""
        written = _written(outputs)
        count = int(written.sum())
        rest = set(owners(self._interface.outputs)[count:])
        if count and written[:count].all() and rest - set(self._interface.events):
            raise self._wrong_outputs(count)

    def _wrong_outputs(self, count: int) -> ValueError:
        return self._software.error(
            f"it writes {count} outputs, and the scenario has {self._interface.sizes[1]}: "
            f"{listed(self._interface.outputs)}; write exactly those, with zero for any not in use"
        )


def _written(rows: np.ndarray) -> np.ndarray:
    """For each column, whether any row has lost its mark."""
    return (rows.view(np.int64) != UNWRITTEN.view(np.int64)).any(axis=0)


def _extended(inputs: np.ndarray, calls: int) -> np.ndarray:
    return inputs[np.minimum(np.arange(calls), len(inputs) - 1)]
