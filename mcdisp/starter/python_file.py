"""An example in Python, with its scenario's indices."""

import textwrap
from typing import TYPE_CHECKING

from mcdisp.starter.indices import Constant, Indices

if TYPE_CHECKING:
    from mcdisp.starter.example import Example

_SOURCE = '''\
import numpy as np

{constants}

def init(parameters):
    """The state of a batch of runs, from their parameters (runs, PARAMETERS)."""
{init}


def step(state, inputs):
    """The next state and the outputs (runs, OUTPUTS). A run's row may depend on no other."""
    outputs = np.zeros((len(inputs), OUTPUTS))
{step}
    return state, outputs
{law}'''

_LAW = '''

def track(state, estimate, reference):
    """A PD law, plus the thrust that the HCW equations need along the reference."""
    n, w = state["mean_motion"], state["natural_frequency"]
    x, _, z, vx, vy, _ = np.hsplit(reference, 6)
    natural = np.hstack([3 * n**2 * x + 2 * n * vy, -2 * n * vx, -(n**2) * z])
    error = reference - estimate
    return w**2 * error[:, :3] + 2 * state["damping"] * w * error[:, 3:] - natural
'''


def source(indices: Indices, example: "Example") -> str:
    """It writes every output."""
    tables = []
    for vector in indices.vectors:
        total = Constant(vector.title.upper(), vector.size, "how many numbers in all")
        tables.append(_table(f"The columns of the {vector.title}.", [*vector.constants, total]))
    tables += [_table(heading, rows) for heading, rows in indices.numbers.items()]
    init, step = ['return {"parameters": parameters}'], list[str]()
    if example.gains:
        entries = [f'    "{name}": {_value(gain)},' for name, gain in example.gains.items()]
        step += [
            "estimate, reference = inputs[:, IN_ESTIMATE], inputs[:, IN_REFERENCE]",
            "# In a phase that tracks nothing, the reference is the estimate.",
            "is_tracking = (reference != estimate).any(axis=1, keepdims=True)",
        ]
        step.append(
            "outputs[:, OUT_ACCELERATION] = is_tracking * track(state, estimate, reference)"
        )
        init = ["return {", *entries, "}"]
    if example.hands_on_estimate:
        step.append("# Your filter goes here. This hands on the scenario's own estimate.")
        step.append("outputs[:, OUT_ESTIMATE] = inputs[:, IN_ESTIMATE]")
    if example.zeros:
        step.append("# These are yours to work out.")
        step += [f"outputs[:, {part.name}] = 0" for part in example.zeros]
    return _SOURCE.format(
        constants="\n".join(tables),
        init=textwrap.indent("\n".join(init), "    "),
        step=textwrap.indent("\n".join(step), "    "),
        law=_LAW * bool(example.gains),
    )


def _value(gain: Constant | list[float]) -> str:
    if isinstance(gain, Constant):
        return f"parameters[:, {gain.name}]"
    return f"np.array({gain})" if len(gain) > 1 else str(gain[0])


def _table(heading: str, rows: list[Constant]) -> str:
    lines = [f"# {heading}"]
    for name, first, remark, size in rows:
        value = first if size is None else f"slice({first}, {first + size})"
        lines.append(f"{name} = {value}  # {remark}")
    return "\n".join(lines) + "\n"
