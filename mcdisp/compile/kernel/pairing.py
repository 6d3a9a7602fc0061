"""Two like operations on 32-bit numbers as one, where a group's lanes fill only half a register.

Noise is the usual case: each of its draws is the same long chain of integer and float32 arithmetic.
A *pair* is a node with twice the lanes. Its inputs are pairs, shared numbers, or the "join" of two
nodes, and each of the two nodes that it replaces becomes a "half" of it. No result changes.
"""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from mcdisp.compile.kernel.graph import BOOL, Node, Region
from mcdisp.compile.kernel.order import is_free
from mcdisp.compile.kernel.sharing import Part

PAIR = "pair"  # as the `detail` of such a node
_LANEWISE = frozenset(
    "add sub mul div neg fabs sqrt and or xor shl lshr ashr eq ne lt le select "  # noqa: SIM905
    "bitcast convert".split()
)
_FEWEST = 24  # pairs in a stretch of code, below which they are not worth the search
_GAIN = 3  # pairs that each join or half must bring


def pair_up(root: Region, fly: Part) -> None:
    """Pair operations within each stretch of pure ones, where that saves many."""
    uses = collections.Counter[Node]()
    for item in fly.needed:
        if isinstance(item, Node):
            uses.update(item.inputs)
        elif isinstance(item, Region):
            uses[item.condition] += 1
    waiting = [root]
    while waiting:
        region, items = waiting.pop(), list[Any]()
        waiting += (item for item in region.items if isinstance(item, Region))
        for are_free, group in itertools.groupby(region.items, is_free):
            stretch: list[Any] = list(group)
            own = [x for x in stretch if are_free and x.varying and x in fly.needed]
            if pairs := _pairs(own, uses):
                stretch = [x for x in stretch if not x.varying] + _rewritten(own, pairs, fly)
            items += stretch
        region.items = items


def _is_narrow(node: Node) -> bool:
    return node.name in _LANEWISE and all(
        x.dtype.itemsize == 4 or x.dtype == BOOL for x in (node, *node.inputs)
    )


def _pairs(nodes: Sequence[Node], uses: dict[Node, int]) -> dict[tuple[Node, Node], list[bool]]:
    """Pairs in the order of their work, each with whether its halves have other users; or none.

    Like nodes have the same history of 32-bit operations, and lie equally deep in the stretch, so
    that no pair can depend on itself.
    """
    if sum(map(_is_narrow, nodes)) < 2 * _FEWEST:
        return {}
    depths, kinds = dict[Node, int](), dict[Node, int]()
    known, waiting, pairs = dict[Any, int](), dict[int, Node](), list[tuple[Node, Node]]()
    for node in nodes:
        depths[node] = 1 + max((depths.get(x, 0) for x in node.inputs), default=0)
        if _is_narrow(node):
            sources = (kinds.get(x, x if x.name == "constant" else x.dtype) for x in node.inputs)
            key = (depths[node], node.name, node.dtype, *sources)
            kinds[node] = kind = known.setdefault(key, len(known))
            if kind in waiting:
                pairs.append((waiting.pop(kind), node))
            else:
                waiting[kind] = node
    paired = set(pairs)
    operands = [two for a, b in pairs for two in zip(a.inputs, b.inputs, strict=True)]
    within = collections.Counter(x for two in operands if two in paired for x in two)
    joins = {(a, b) for a, b in operands if (a, b) not in paired and (a is not b or a.varying)}
    found = {two: [uses[x] > within[x] for x in two] for two in pairs}
    extra = len(joins) + sum(map(sum, found.values()))
    return found if len(pairs) >= max(_FEWEST, _GAIN * extra) else {}


def _rewritten(
    nodes: Sequence[Node], pairs: dict[tuple[Node, Node], list[bool]], fly: Part
) -> list[Node]:
    """The nodes, with those pairs made."""
    region, made = nodes[0].region, dict[tuple[Node, Node], Node]()

    def add(home: Region, name: str, inputs: Sequence[Node], like: Node) -> Node:
        node = Node(home, name, inputs, like.dtype, PAIR)
        node.varying = True
        fly.needed.add(node)
        return node

    def operand(a: Node, b: Node) -> Node:
        if a is b and not a.varying:
            return a
        if (a, b) not in made:  # joined as far out as may be, as the keys of noise are
            home = max(a.region, b.region, key=lambda each: each.depth)
            made[a, b] = add(home if a.varying and b.varying else region, "join", (a, b), a)
            if (home := made[a, b].region) is not region:
                inner = next(each for each in region.lineage() if each.parent is home)
                home.items.insert(home.items.index(inner), made[a, b])
        return made[a, b]

    for (a, b), are_used in pairs.items():
        made[a, b] = add(region, a.name, list(map(operand, a.inputs, b.inputs)), a)
        for k, node in enumerate((a, b)):
            node.name, node.inputs, node.detail = "half", (made[a, b],), k
            if not are_used[k]:
                fly.needed.remove(node)
    pending = {*nodes, *(node for node in made.values() if node.region is region)}
    return [node for node in _inputs_first(nodes, pending) if node in fly.needed]


def _inputs_first(nodes: Sequence[Node], pending: set[Node]) -> list[Node]:
    """The pending nodes in the order of `nodes`, but each after those that it needs."""
    ordered, stack = [], list(reversed(nodes))
    while stack:
        if lacking := [x for x in stack[-1].inputs if x in pending]:
            stack += reversed(lacking)
        elif (node := stack.pop()) in pending:
            pending.remove(node)
            ordered.append(node)
    return ordered
