"""How a value that no step changes can be computed before the kernel, by XLA.

So an operation without a rule costs only itself if it depends on constants and parameters alone.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mcdisp.compile.lanes import apply_equation


@dataclasses.dataclass(eq=False, slots=True)
class Step:
    """An equation on the results of earlier steps; or just values, which may be `Lanes`."""

    equation: Any = None
    operands: Sequence[tuple["Step", int]] = ()
    values: Sequence[Any] | None = None

    def results(self) -> Sequence[Any]:
        """They are computed once, and only if they are asked for."""
        waiting = [self]
        while waiting:
            step = waiting[-1]
            if step.values is not None:
                waiting.pop()
            elif lacking := [source for source, _ in step.operands if source.values is None]:
                waiting += lacking
            else:
                operands = [source.results()[k] for source, k in step.operands]
                step.values = apply_equation(step.equation, operands)
        assert self.values is not None
        return self.values
