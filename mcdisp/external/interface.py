"""What a scenario exchanges with its software, and how a call can fail."""

from typing import NamedTuple

Layout = tuple[tuple[str, int], ...]  # the name and the size of each part of a vector, in order

INIT = -1  # in place of a call's number


class Interface(NamedTuple):
    """The three vectors, and the timing of calls."""

    inputs: Layout
    outputs: Layout
    parameters: Layout
    period: float  # s of flight
    timeout: float  # s on the clock
    events: tuple[str, ...] = ()  # outputs that are zero at most calls, and so may go unwritten
    numbered: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by part: its channels, or its choices

    @property
    def sizes(self) -> tuple[int, int]:
        """Of the inputs and of the outputs."""
        return len(owners(self.inputs)), len(owners(self.outputs))

    @property
    def signature(self) -> str:
        """All that sets an index, as text, which a generated header compiles into its library."""
        layouts = {"inputs": self.inputs, "outputs": self.outputs, "parameters": self.parameters}
        lines = [f"{key}: {listed(layout)}" for key, layout in layouts.items()]
        return "; ".join(
            [*lines, *(f"{part}: {', '.join(names)}" for part, names in self.numbered)]
        )


class Failure(NamedTuple):
    """Of one run's software."""

    call: int  # counted from 0, or `INIT`
    cause: str


def owners(layout: Layout) -> list[str]:
    """The part that each number of a vector belongs to."""
    return [name for name, size in layout for _ in range(size)]


def elements(layout: Layout) -> list[str]:
    """The name of each number of a vector, such as `time` and `estimate[0]`."""
    return [name if size == 1 else f"{name}[{k}]" for name, size in layout for k in range(size)]


def listed(layout: Layout) -> str:
    """In words, as "time (1), estimate (6)"."""
    return ", ".join(f"{name} ({size})" for name, size in layout) or "none"
