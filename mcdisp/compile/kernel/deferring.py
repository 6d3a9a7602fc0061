"""Work that each pass of a loop would overwrite unread, done once after the loop instead.

A log of the latest reading is the usual case: a step sets `log = f(x)`, perhaps under conditions,
and only a record reads it. The loop then carries `x`, and whether it was ever set, in its place.
"""

import collections
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from mcdisp.compile.kernel.graph import BOOL, Buffer, Node, Region
from mcdisp.compile.kernel.sharing import Part

_FEWEST_PASSES = 4
_FEWEST_SAVED = 16  # operations in a pass
_CARRY_COST = 3  # operations: a store, a load and a choice
# These belong to their place, or could trap on values that were never set.
_FIXED = ("carry", "last", "quotient", "remainder", "library")

Users = dict[Node, list[Any]]


class _Link(NamedTuple):
    """A merge or a select, which gives a carried value either a new value or its old one."""

    node: Node
    new: int  # which input is the new value

    @property
    def choice(self) -> tuple[Any, ...]:
        """The same for links that choose alike, in the same place."""
        return self.node.name, self.region, _operands(self.node)[0], self.new

    @property
    def region(self) -> Region:
        """Where the new value must be at hand."""
        return self.node.detail if self.node.name == "merge" else self.node.region


def defer(results: Iterable[Buffer]) -> None:
    """Rewrite the loops behind some results. What varies must have been marked."""
    users, loops = collections.defaultdict[Node, list[Any]](list), []
    for item in Part.behind(results, lambda _: False).needed:
        if isinstance(item, Node):
            for source in item.inputs:
                users[source].append(item)
        elif isinstance(item, Region) and item.parent is not None:
            users[item.condition].append(item)
            if item.loops and item.passes >= _FEWEST_PASSES * item.parent.passes:
                loops.append(item)
    for loop in sorted(loops, key=lambda each: each.condition.number):
        alike = collections.defaultdict[Any, dict[Node, list[_Link]]](dict)
        for carry in loop.carried:
            if carry.varying and (links := _links(carry, users)):
                alike[tuple(link.choice for link in links)][carry] = links
        for chains in alike.values():
            _defer(loop, chains, users)


def _links(carry: Node, users: Users) -> list[_Link]:
    """The choices, from the last, by which a value that the loop never reads is set; or none."""
    links, node = list[_Link](), carry.inputs[1]
    while node.name in ("merge", "select") and len(users[node]) == 1:
        first = int(node.name == "select")
        if carry not in node.inputs[first:]:
            break
        links.append(_Link(node, first + (node.inputs[first] is carry)))
        node = node.inputs[links[-1].new]
    others = [user for user in users[carry] if not (isinstance(user, Node) and user.name == "last")]
    is_unread = len(others) == len(links) == len(users[carry]) - 1
    return links if is_unread else []


def _defer(loop: Region, chains: dict[Node, list[_Link]], users: Users) -> None:
    """For carried values that are set under the same conditions."""
    values = {carry: links[-1].node.inputs[links[-1].new] for carry, links in chains.items()}
    work = _only_for(list(values.values()), loop, users)
    values = {carry: value for carry, value in values.items() if value in work}
    sources = dict.fromkeys(
        x for node in work for x in _operands(node) if x not in work and _is_within(x, loop)
    )
    if len(work) - _CARRY_COST * (len(sources) - len(values)) < _FEWEST_SAVED:
        return
    # Each choice is copied beside its latest twin, which all the sources precede.
    twins = zip(*(chains[carry] for carry in values), strict=True)
    links = [max(each, key=lambda link: link.node.number) for each in twins]
    outer, after = loop.parent, list[Node]()
    assert outer is not None

    def add(name: str, inputs: Sequence[Node], dtype: Any, varying: bool = True) -> Node:
        after.append(_node(outer, name, inputs, dtype, varying))
        return after[-1]

    def latest(source: Node) -> Node:
        carry = _carried(source, loop, links)
        return add("last", (carry,), carry.dtype, carry.varying)

    was_set, copies = latest(loop.graph.constant(True, BOOL)), {x: latest(x) for x in sources}
    for node in reversed(work):
        name = "select" if node.name == "merge" else node.name
        copies[node] = add(name, [copies.get(x, x) for x in _operands(node)], node.dtype)
    place = outer.items.index(loop) + 1
    outer.items[place:place] = after
    for carry, value in values.items():
        (last,) = (user for user in users[carry] if user.name == "last")
        last.name, last.inputs = "select", (was_set, copies[value], carry.inputs[0])


def _only_for(values: list[Node], loop: Region, users: Users) -> dict[Node, None]:
    """The loop's operations that serve only these values, each before its inputs."""
    work, served = dict[Node, None](), collections.Counter[Node]()
    while values:
        served[node := values.pop()] += 1
        is_plain = node.name == "merge" or (
            node.detail is None and not node.name.startswith(_FIXED)
        )
        if (
            is_plain
            and node.varying
            and _is_within(node, loop)
            and served[node] == len(users[node])
        ):
            work[node] = None
            values += node.inputs
    return work


def _carried(source: Node, loop: Region, links: Sequence[_Link]) -> Node:
    """A new carried value, zero at first, that takes `source` when the links take theirs."""
    zero, reached = loop.graph.constant(0, source.dtype), links[-1].region
    while source.region.parent is not None and source.region not in reached.lineage():
        source = _merge(source.region, source, zero, source.varying)
    conditions = (_operands(link.node)[0] for link in links)
    varying = any(x.varying for x in (source, loop.condition, *conditions))
    loop.carried.append(carry := _node(loop, "carry", (), source.dtype, varying))
    for link in reversed(links):
        inputs = [carry] * len(link.node.inputs)
        inputs[link.new] = source
        if link.node.name == "merge":
            source = _merge(link.region, inputs[0], inputs[1], varying)
        else:
            inputs[0], items = link.node.inputs[0], link.region.items
            source = _node(link.region, "select", inputs, source.dtype, varying)
            items.insert(items.index(link.node) + 1, source)
    carry.inputs = (zero, source)
    return carry


def _merge(branch: Region, taken: Node, otherwise: Node, varying: bool) -> Node:
    assert branch.parent is not None
    varying |= branch.condition.varying
    node = _node(branch.parent, "merge", (taken, otherwise), taken.dtype, varying)
    node.detail, items = branch, branch.parent.items
    branch.merged.append(node)
    items.insert(items.index(branch) + 1, node)
    return node


def _node(region: Region, name: str, inputs: Sequence[Node], dtype: Any, varying: bool) -> Node:
    node = Node(region, name, inputs, dtype)
    node.varying = varying
    return node


def _operands(node: Node) -> Sequence[Node]:
    return (node.detail.condition, *node.inputs) if node.name == "merge" else node.inputs


def _is_within(node: Node, loop: Region) -> bool:
    """Of a node that something in the loop uses."""
    return node.region.depth >= loop.depth
