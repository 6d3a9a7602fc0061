"""Which nodes are computed together, and in what order."""

import collections
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcdisp.engine.fusion.graph import Constant, Element, Node, Opaque, Operation, Switch, Whole

# One call to the maths library would stop its whole loop from being vectorised.
_LIBRARY_CALLS = frozenset(
    "acos asin atan atan2 cos cosh erf erf_inv expm1 log log1p logistic pow rem sin sinh tan "  # noqa: SIM905
    "tanh".split()
)
MOST_ARRAYS = 60  # that a kernel reads: XLA fuses no more than 64 operands
_MOST_INPUTS = 110  # scalars that it reads: LLVM gives up on aliasing at 250 reads and writes
_MOST_OPERATIONS = 1600
_FEWEST_OPERATIONS = 12  # a smaller group is left to XLA

Needs = dict[Node, Sequence[Node]]


class Group(NamedTuple):
    """Nodes in an order that they can be computed in."""

    nodes: list[Node]
    stored: list[Node] | None  # those needed outside, if the group is one kernel


def needs(
    wanted: Iterable[Node], computed: Container[Node], used: dict[Node, set[int]], first: int = 0
) -> Needs:
    """The uncomputed nodes that these need, latest first, each with its inputs.

    `used` receives the places of the results that are needed of each Switch. Nodes numbered below
    `first` are listed but not followed.
    """
    found: Needs = {}
    waiting = {node.number: node for node in wanted}
    # In falling order a Switch is met after all its results, so it knows which are used.
    for number in range(max(waiting, default=-1), -1, -1):
        node = waiting.get(number)
        if node is None or node in computed:
            continue
        inputs: Sequence[Node] = node.inputs if number >= first else ()
        if isinstance(node, Whole) and inputs and isinstance(inputs[0], Switch):
            used.setdefault(inputs[0], set()).add(node.place)
        elif isinstance(node, Switch) and number >= first:
            ends = [end for place in used[node] for end in node.results[place]]
            inside = needs(ends, computed, used, node.first)
            inputs = [node.index, *(each for each in inside if each.number < node.first)]
        found[node] = inputs
        waiting.update((source.number, source) for source in inputs)
    return found


def schedule(nodes: Needs, wanted: Iterable[Node]) -> list[Group]:
    """Group the nodes, each as late as it can be, so that few values pass through memory."""
    depth = dict.fromkeys(nodes, 0)  # how many boundaries lie between a node and the results
    for node, inputs in nodes.items():
        boundary = isinstance(node, Opaque | Switch | Operation) and not _fuses(node)
        for source in filter(depth.__contains__, inputs):
            depth[source] = max(depth[source], depth[node] + (boundary and _fuses(source)))
    stages = collections.defaultdict[tuple[int, int], list[Node]](list)
    for node in reversed(nodes):
        # At each depth: what stands alone, then what all runs share, then the rest.
        stages[-depth[node], _fuses(node) * (1 + node.varying)].append(node)

    users = collections.defaultdict[Node, list[Node | None]](list, {n: [None] for n in wanted})
    for node, inputs in nodes.items():
        for source in inputs:
            users[source].append(node)
    groups = []
    for key in sorted(stages):
        for piece in _split(stages[key], users) if key[1] else [stages[key]]:
            inside = set(piece)
            stored = [node for node in piece if not inside.issuperset(users[node])]
            groups.append(
                Group(piece, stored if key[1] and len(piece) >= _FEWEST_OPERATIONS else None)
            )
    return groups


def _fuses(node: Node) -> bool:
    if not isinstance(node, Operation):
        return False
    name = node.primitive.name
    inlined = name == "log" and node.dtype == np.float32
    return inlined or not node.varying or name not in _LIBRARY_CALLS


def _split(stage: list[Node], users: dict[Node, list[Node | None]]) -> Iterator[list[Node]]:
    """Cut a stage into kernels that the compiler vectorises, where the fewest values are live."""
    place = {node: k for k, node in enumerate(stage)}
    live = np.zeros(len(stage) + 1, int)  # across a cut before each node
    for k, node in enumerate(stage):
        live[k + 1 : max(place.get(user, k) for user in users[node]) + 1] += 1  # type: ignore[arg-type]
    start = 0
    while start < len(stage):
        end, inputs, arrays, results = start, set[Node](), set[Node](), 0
        while end < len(stage) and end - start < _MOST_OPERATIONS:
            for source in stage[end].inputs:
                if place.get(source, -1) < start and not isinstance(source, Constant):
                    inputs.add(source)
                    arrays.add(source.inputs[0] if isinstance(source, Element) else source)
            results += any(user not in place for user in users[stage[end]])
            crowded = len(arrays) > MOST_ARRAYS or max(len(inputs), results) > _MOST_INPUTS
            if crowded and stage[end].varying:
                break
            end += 1
        if end < len(stage):
            end = min(
                range(end, (start + end) // 2, -1), key=lambda cut: live[cut] + (end - cut) / 40
            )
        yield stage[start:end]
        start = end
