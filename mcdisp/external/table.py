"""The table of a flight's calls. It is shared, so a campaign can read it when its host has died."""

import numpy as np

from mcdisp.external.interface import Interface
from mcdisp.external.memory import SharedMemory

CALLS, STOP, STATUS, WANTED, STEP, STATE, INPUTS = range(7)  # the words of a run's row
NEVER = 2**62  # as a `STOP`
NOBODY = -1  # as the active slot
# A number that acts as zero, and that no calculation gives. It marks memory as unwritten.
UNWRITTEN = np.int64(0x1234_5678).view(np.float64)
_HEADER, _SLACK = 8, 512  # words before the rows, and after the outputs


class Table:
    """A row and a vector of outputs for each slot: a run's place in its tile."""

    def __init__(
        self, memory: SharedMemory, interface: Interface, slots: int, margin: int = 0
    ) -> None:
        """`margin` is how many spare numbers follow each vector, to show an overrun."""
        (inputs, outputs), self.margin = interface.sizes, margin
        row, stride = INPUTS + inputs + margin, outputs + margin
        end = _HEADER + slots * row
        self._words = memory.view(8 * (end + slots * stride + _SLACK)).view(np.int64)
        self.rows = self._words[_HEADER:end].reshape(slots, row)
        self.calls, self.stop = self.rows[:, CALLS], self.rows[:, STOP]
        self.status = self.rows[:, STATUS]  # that the failing call returned
        numbers = self.rows.view(float)
        self.wanted = numbers[:, WANTED]  # not zero if the run is to be called now
        self.inputs, self.after_inputs = np.hsplit(numbers[:, INPUTS:], [inputs])
        given = self._words[end:-_SLACK].view(float).reshape(slots, stride)
        self.outputs, self.after_outputs = np.hsplit(given, [outputs])
        self.causes = dict[int, str]()  # of failures that have no status; not shared

    def reset(self, stops: np.ndarray) -> None:
        """Before a flight. Each run fails at the call of this number; further slots at once."""
        self._words[:] = 0
        self.stop[:], self.after_outputs[:] = -1, UNWRITTEN
        self.stop[: len(stops)] = stops
        self.causes.clear()
        self.leave()

    def enter(self, slot: int, call: int) -> None:
        """Note that the user's code is about to run."""
        self._words[1] = call
        self._words[0] = slot

    def leave(self) -> None:
        """Note that it has returned."""
        self._words[0] = NOBODY

    def fail(self, slots: np.ndarray, call: int, cause: str) -> None:
        """End these runs. The flight sees outputs that are not finite."""
        self.stop[slots], self.outputs[slots] = call, np.nan
        self.causes |= dict.fromkeys(slots.tolist(), cause)

    @property
    def header(self) -> np.ndarray:
        """The slot whose code is running, or `NOBODY`, and the number of that call."""
        return self._words[:2]


def activity(memory: SharedMemory) -> tuple[int, int]:
    """The header of whichever table this memory holds."""
    slot, call = memory.view(16).view(np.int64).tolist()
    return slot, call
