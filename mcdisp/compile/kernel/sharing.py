"""What all runs share, and how it is computed only once.

The graph is cut into two functions. `record` runs first, and appends to a *tape* each shared
number that the runs need. `fly` then takes the same path through the loops and branches, for one
group of runs after another, and reads them back.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

from mcdisp.compile.kernel.graph import Buffer, Graph, Node, Region

_LONGEST_TAPE = 2**26  # numbers, counting branches as always taken; beyond it runs repeat the work
_SHORT_TAPE = 2**22
_BUSY = 200_000  # passes, above which an operation or two cost less than the memory to tape them


def mark_varying(graph: Graph) -> None:
    """Set `varying` on every node and buffer that can differ between runs."""
    users = collections.defaultdict[Any, list[Any]](list)
    waiting: list[Any] = []
    for node in graph.nodes:
        sources: Iterable[Any] = node.inputs
        if node.name == "load":
            sources = (*sources, node.detail[0])
            if node.detail[0].varying:
                waiting.append(node.detail[0])
        elif node.name == "store":
            sources = (*sources, *(region.condition for region in regions_of_store(node)))
            users[node].append(node.detail[0])
        elif node.name == "merge":
            sources = (*sources, node.detail.condition)
        elif node.name == "carry":
            sources = (*sources, node.region.condition)
        for source in sources:
            users[source].append(node)
    while waiting:
        for user in users.pop(waiting.pop(), ()):
            if not user.varying:
                user.varying = True
                waiting.append(user)


def regions_of_store(store: Node) -> list[Region]:
    """The regions around a store that its buffer outlives. A run that skips one keeps its value."""
    return [
        region for region in store.region.lineage() if region.depth > store.detail[0].region.depth
    ]


@dataclasses.dataclass
class Part:
    """What one function computes."""

    needed: set[Node | Region | Buffer]
    taped: set[Node]  # those that it reads from the tape instead

    @classmethod
    def behind(cls, results: Iterable[Node | Buffer], is_taped: Callable[[Node], bool]) -> "Part":
        """All that these nodes and buffers depend on."""
        part, waiting = cls(set(), set()), list[Any](results)
        while waiting:
            if (item := waiting.pop()) in part.needed:
                continue
            part.needed.add(item)
            if isinstance(item, Buffer):
                waiting += item.stores
            elif isinstance(item, Region):
                waiting += () if item.parent is None else (item.parent, item.condition)
            elif is_taped(item):
                part.taped.add(item)
                waiting.append(item.region)
            else:
                waiting += (*item.inputs, item.region)
                if item.name in ("load", "store", "merge"):
                    waiting.append(item.detail if item.name == "merge" else item.detail[0])
        return part

    @property
    def tape_length(self) -> int:
        """The most numbers that it can read."""
        return int(sum(node.region.passes for node in self.taped))


def cut(graph: Graph, results: Iterable[Buffer], groups: int) -> tuple[Part, Part]:
    """The parts of `record` and of `fly`. For one group of runs, a long tape would save nothing."""
    longest = _LONGEST_TAPE if groups > 1 else min(_LONGEST_TAPE, _SHORT_TAPE)
    worth = _worth_taping(graph)
    while True:
        fly = Part.behind(results, worth.__contains__)
        if fly.tape_length <= longest:
            return Part.behind(fly.taped, lambda _: False), fly
        busiest = max(node.region.passes for node in fly.taped)
        worth = {node for node in worth if node.region.passes < busiest}


def _worth_taping(graph: Graph) -> set[Node]:
    worth, costs, followed = set(), dict[Node, float](), dict[Region, bool]()
    for node in graph.nodes:
        region = node.region
        if region not in followed:  # whether `record` knows how often it runs
            is_shared = not any(outer.condition.varying for outer in region.lineage())
            followed[region] = is_shared and region.passes < math.inf
        if node.varying or node.name == "store":
            continue
        if node.name in ("constant", "size") or (node.name == "carry" and node.detail):
            cost = 0.0
        elif node.name in ("carry", "last", "merge") or (
            node.name == "load" and node.detail[0].role != "argument"
        ):
            cost = math.inf
        else:  # an index or a look-up costs next to nothing, as does what outer loops provide
            is_arithmetic = node.dtype.kind == "f" and node.name != "load"
            cost = 5.0 if node.name.startswith("library") else 1.0 if is_arithmetic else 0.02
            cost += sum(costs[x] for x in node.inputs if x.region.passes == region.passes)
        costs[node] = cost
        if followed[region] and cost >= (3 if region.passes > _BUSY else 1):
            worth.add(node)
    return worth
