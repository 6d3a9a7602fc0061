"""A traced function of one run, applied to a tile as one operation of JAX."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.compile.kernel import handler, native, ptx
from mcdisp.compile.kernel.arrays import LARGEST
from mcdisp.compile.kernel.emit import Function
from mcdisp.compile.kernel.graph import Buffer, UnsupportedError
from mcdisp.compile.kernel.operands import Frame
from mcdisp.compile.kernel.order import reorder
from mcdisp.compile.kernel.replay import Replayer, check_type
from mcdisp.compile.kernel.sharing import Part, cut, mark_varying
from mcdisp.compile.lane_rules import is_lanes

Shapes = dict[Buffer, tuple[int, ...]]

_MOST_NODES_ONCE = 80_000  # beyond which XLA, working on whole arrays, compiles sooner
_MOST_CELLS_BRIEF = 36  # a 6 x 6 matrix; a table with a row for each step is then a loop


def apply(traced: Any, operands: Sequence[Any], width: int, runs: Any, platform: str) -> list[Any]:
    """The results (..., width) of a jaxpr on operands that may be `Lanes`.

    Only the first `runs` of them are sure to be computed. Raises UnsupportedError.
    """
    if platform not in ("cpu", "cuda"):
        raise UnsupportedError(f"the kernel compiler cannot write code for {platform}")
    lanes, group = (native.lanes(),) * 2 if platform == "cpu" else (1, ptx.BLOCK)
    graph, results = _graph(traced, operands, platform, True)
    frame = Frame(graph.root, lanes, width + -width % group, platform != "cpu")
    if platform == "cpu":
        parts, runs = cut(graph, results), jnp.minimum(runs, width)
        reorder(graph.root, parts[1], native.has_widest_registers())
    else:
        parts = Part(set(), set()), Part.behind(results, lambda _: False)
    found = _call(frame, parts, runs, {b: (*shape, frame.width) for b, shape in results.items()})
    return [array[..., :width] for array in found]


def apply_once(traced: Any, operands: Sequence[Any], is_brief: bool) -> list[Any]:
    """The results of a jaxpr, by scalar code for the CPU, optimised unless it `is_brief`."""
    graph, results = _graph(traced, operands, "cpu", False, is_brief)
    parts = Part(set(), set()), Part.behind(results, lambda _: False)
    return _call(Frame(graph.root, 1, 1, False), parts, 1, results, is_brief)


def _graph(
    traced: Any, operands: Sequence[Any], platform: str, varying: bool, is_brief: bool = False
) -> tuple[Replayer, Shapes]:
    graph, arguments, results = Replayer(platform), [], Shapes()
    if not varying:  # such work is small, so that compiling it costs more than loops do
        graph.most_unrolled, graph.most_nodes = LARGEST, _MOST_NODES_ONCE
        graph.nests_sums = False
    if is_brief:
        graph.most_cells = _MOST_CELLS_BRIEF
    for operand, form in zip(operands, traced.in_avals, strict=True):
        check_type(form)
        array = operand.array if is_lanes(operand) else jnp.asarray(operand, form.dtype)
        arguments.append(graph.argument(array, form.shape, is_lanes(operand)))
    with np.errstate(all="ignore"):
        for array in graph.replay(traced, arguments):
            (buffer,) = graph.stored(array).reads
            buffer.role, buffer.varying, results[buffer] = "result", varying, array.shape
    if varying:
        mark_varying(graph)
    return graph, results


def _call(
    frame: Frame, parts: tuple[Part, Part], runs: Any, results: Shapes, is_brief: bool = False
) -> list[Any]:
    record, fly = parts
    bodies = {
        "record": Function(frame, record, fly.taped).text,
        "fly": Function(frame, fly, set()).text,
    }
    arguments = [buffer for buffer in frame.buffers if buffer.role == "argument"]
    written = [buffer for buffer in frame.buffers if buffer.role == "result"]
    names = {
        "arguments": ["counts", "runs", *(f"b{frame.buffers[buffer]}" for buffer in arguments)],
        "results": ["scratch", "tape", *(f"b{frame.buffers[buffer]}" for buffer in written)],
    }
    room = (frame.scratch_bytes, 8 * fly.tape_length)
    forms = [jax.ShapeDtypeStruct((size + 1,), np.uint8) for size in room]
    forms += [jax.ShapeDtypeStruct(results[buffer], buffer.dtype) for buffer in written]
    # As pairs of words, since JAX may not have 64-bit integers switched on.
    counts = np.array([value for _, value in frame.counts.values()], np.int64).view(np.int32)
    inputs = [counts, jnp.asarray(runs, np.int32)]
    inputs += [_widened(b.array, frame.width) if b.varying else b.array for b in arguments]
    if frame.is_gpu:
        outputs = ptx.launch(bodies["fly"], names, frame.width, forms, inputs)
    else:
        places = {name: (of, k) for of, each in names.items() for k, name in enumerate(each)}
        text = "\n".join([*frame.declarations, handler.module(bodies, places, frame.lanes)])
        target = native.load(text, 0 if is_brief else 2)
        outputs = jax.ffi.ffi_call(target, forms, vmap_method="sequential")(*inputs)
    found = dict(zip(written, outputs[2:], strict=True))
    return [found[b] if b in found else jnp.zeros(shape, b.dtype) for b, shape in results.items()]


def _widened(array: Any, width: int) -> Any:
    """With copies of the last run, which can do nothing that it does not."""
    extra = width - array.shape[-1]
    return jnp.concatenate([array, jnp.repeat(array[..., -1:], extra, -1)], -1) if extra else array
