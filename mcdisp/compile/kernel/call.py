"""A traced function of one run, applied to a tile as one operation of JAX."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.compile.kernel import handler, hosted, native, ptx
from mcdisp.compile.kernel.arrays import LARGEST, Array
from mcdisp.compile.kernel.deferring import defer
from mcdisp.compile.kernel.emit import Function
from mcdisp.compile.kernel.graph import Buffer, UnsupportedError
from mcdisp.compile.kernel.operands import Frame
from mcdisp.compile.kernel.order import reorder
from mcdisp.compile.kernel.outputs import Kept, Sample, Sums
from mcdisp.compile.kernel.pairing import pair_up
from mcdisp.compile.kernel.refusals import as_refusal
from mcdisp.compile.kernel.replay import Replayer, check_result
from mcdisp.compile.kernel.sharing import Part, cut, mark_varying
from mcdisp.compile.kernel.summing import Sampled, Summing

Shapes = dict[Buffer, tuple[int, ...]]

_MOST_NODES_ONCE = 80_000  # beyond which XLA, working on whole arrays, compiles sooner
_MOST_CELLS_ONCE = 36  # a 6 x 6 matrix; a table with a row for each step is then a loop


@as_refusal()
def apply(
    traced: Any,
    operands: Sequence[Any],
    width: int,
    runs: Any,
    platform: str,
    form: Any = None,
    threads: Any = 1,
) -> list[Any]:
    """The results (..., width) of a jaxpr on operands that may be `Lanes`.

    Only the first `runs` of them are sure to be computed. On a CPU, at most `threads` share them,
    and `form`, the results' tree structure, may hold `outputs`. Raises UnsupportedError.
    """
    if platform not in ("cpu", "cuda"):
        raise UnsupportedError(f"the kernel compiler cannot write code for {platform}")
    lanes, group = (native.lanes(),) * 2 if platform == "cpu" else (1, ptx.BLOCK)
    graph, arrays = _graph(traced, operands, platform, True)
    results, samples = _results(graph, arrays, form if platform == "cpu" else None, True)
    needed = [*results.values(), *(buffer for each in samples.values() for buffer in each[:2])]
    mark_varying(graph)
    frame = Frame(graph.root, lanes, width + -width % group, platform != "cpu")
    if platform == "cpu":
        defer(needed)
        parts = cut(graph, needed, frame.width // lanes)
        if native.has_widest_registers():
            pair_up(graph.root, parts[1])
        reorder(graph.root, parts[1], native.has_widest_registers())
    else:
        parts = Part(set(), set()), Part.behind(needed, lambda _: False)
    shapes = {buffer: (*arrays[k].shape, frame.width) for k, buffer in results.items()}
    written, sums = _call(frame, parts, shapes, [*samples.values()], (runs, threads, width))
    found: dict[int, Any] = {k: written[buffer][..., :width] for k, buffer in results.items()}
    found |= zip(samples, sums, strict=True)
    return [found.get(k) for k in range(len(arrays))]


@as_refusal()
def apply_once(traced: Any, operands: Sequence[Any], is_brief: bool) -> list[Any]:
    """The results of a jaxpr, by scalar code for the CPU, optimised unless it `is_brief`."""
    graph, arrays = _graph(traced, operands, "cpu", False)
    results, _ = _results(graph, arrays, None, False)
    shapes = {buffer: arrays[k].shape for k, buffer in results.items()}
    parts = Part(set(), set()), Part.behind(shapes, lambda _: False)
    written, _ = _call(Frame(graph.root, 1, 1, False), parts, shapes, [], (1, 1, 1), is_brief)
    return [written[results[k]] for k in range(len(arrays))]


def _graph(
    traced: Any, operands: Sequence[Any], platform: str, varying: bool
) -> tuple[Replayer, list[Array]]:
    graph = Replayer(platform)
    if not varying:  # such work is small, so that compiling it costs more than loops do
        graph.most_unrolled, graph.most_nodes = LARGEST, _MOST_NODES_ONCE
        graph.nests_sums = graph.hoists = False
        graph.most_cells = _MOST_CELLS_ONCE
    for form in traced.out_avals:
        check_result(form)
    arguments = [graph.given(*pair) for pair in zip(operands, traced.in_avals, strict=True)]
    with np.errstate(all="ignore"):
        return graph, graph.replay(traced, arguments)


def _results(
    graph: Replayer, arrays: Sequence[Array], form: Any, varying: bool
) -> tuple[dict[int, Buffer], dict[int, Sampled]]:
    """Put the results in memory. They are given by their places; a sample by that of its values."""
    results, samples = dict[int, Buffer](), dict[int, Sampled]()

    def write(place: int) -> None:
        (buffer,) = graph.stored(arrays[place]).reads
        buffer.role, buffer.varying, results[place] = "result", varying, buffer

    def sampled(array: Array) -> Buffer:
        is_at_hand = array.buffer is not None and array.buffer.role in ("scratch", "sample")
        (buffer,) = (array if is_at_hand else graph.stored(array)).reads
        buffer.role, buffer.varying = "sample", True
        return buffer

    places: Any = list(range(len(arrays)))
    places = places if form is None else jax.tree.unflatten(form, places)
    with np.errstate(all="ignore"):
        for item in jax.tree.leaves(places, lambda x: isinstance(x, Kept | Sample)):
            if isinstance(item, Sample):
                values, counted = (arrays[place] for place in item)
                samples[item.values] = Sampled(sampled(values), sampled(counted), *values.shape)
            elif isinstance(item, Kept):
                write(item.wanted)
                with graph.inside(branch := graph.branch(graph.at(arrays[item.wanted], ()))):
                    for place in jax.tree.leaves(item.arrays):
                        write(place)
                        results[place].wanted_by = results[item.wanted]
                graph.join(branch, [])
            else:
                write(item)
    return results, samples


def _call(
    frame: Frame,
    parts: tuple[Part, Part],
    results: Shapes,
    samples: Sequence[Sampled],
    extent: tuple[Any, Any, int],
    is_brief: bool = False,
) -> tuple[dict[Buffer, Any], list[Sums]]:
    """`extent` has the runs, the threads, and the most runs that there can be."""
    (record, fly), (runs, threads, width) = parts, extent
    bodies = {
        "record": Function(frame, record, fly.taped).text,
        "fly": Function(frame, fly, set()).text,
    }
    summing = Summing(frame, samples)
    arguments = [buffer for buffer in frame.buffers if buffer.role == "argument"]
    written = [buffer for buffer in frame.buffers if buffer.role == "result"]
    read, wrote = ([f"b{frame.buffers[b]}" for b in each] for each in (arguments, written))
    names = {
        "arguments": ["counts", "runs", "threads", *read, *["link"] * (frame.peer is not None)],
        "results": ["scratch", "tape", "slots", *wrote, *summing.results],
    }
    slots = summing.slot_bytes * frame.width // frame.lanes
    room = (frame.scratch_bytes, 8 * fly.tape_length, slots)
    forms = [jax.ShapeDtypeStruct((size + 1,), np.uint8) for size in room]
    forms += [jax.ShapeDtypeStruct(results[buffer], buffer.dtype) for buffer in written]
    forms += [jax.ShapeDtypeStruct(*form) for each in samples for form in each.forms]
    inputs = [jnp.asarray(runs, np.int32), jnp.asarray(threads, np.int32)]
    inputs += [_widened(b.array, frame.width) if b.varying else b.array for b in arguments]
    if frame.is_gpu:
        outputs = ptx.launch(bodies["fly"], names, frame.width, forms, [frame.table, *inputs])
    else:
        text = handler.module(frame, bodies | summing.bodies, names, summing.slot_bytes, width)
        text = "\n".join([*frame.declarations, text, *summing.functions])
        given = [frame.table, *inputs]
        if frame.peer is None:
            target = native.load(text, 0 if is_brief else 2)
            outputs = jax.ffi.ffi_call(target, forms, vmap_method="sequential")(*given)
        else:
            places = {buffer: len(room) + k for k, buffer in enumerate(written)}
            wanted_by = dict.fromkeys(range(len(room)), hosted.NEVER)
            wanted_by |= {places[b]: places[b.wanted_by] for b in written if b.wanted_by}
            outputs = hosted.launch(frame.peer, text, frame.lanes, given, forms, wanted_by)
    rest = iter(outputs[len(room) :])
    found = dict(zip(written, rest, strict=False))
    found |= {b: jnp.zeros(shape, b.dtype) for b, shape in results.items() if b not in found}
    return found, [Sums(*itertools.islice(rest, len(Sums._fields))) for _ in samples]


def _widened(array: Any, width: int) -> Any:
    """With copies of the last run, which can do nothing that it does not."""
    extra = width - array.shape[-1]
    return jnp.concatenate([array, jnp.repeat(array[..., -1:], extra, -1)], -1) if extra else array
