"""The order of a kernel's arithmetic, for a processor with few registers.

A trace works on one whole array after another, so each element waits in memory between two
operations. Here a value's use follows it closely. Neighbours stay interleaved, as they hide each
other's waits; LLVM's own schedulers lose more of that than they save. A vector that fills two
registers hides more waits by itself; where it fills one, other work is moved into them.
"""

import collections
import heapq
import itertools

from mcdisp.compile.kernel.graph import Node, Region
from mcdisp.compile.kernel.sharing import Part

_NEAR = 16  # operations, over which a value may well stay in its register
_ANCHORED = frozenset(("store", "merge", "last", "carry", "exchange", "received"))
# How many other operations could start while one is under way: about three in each of its cycles.
_WAITS = {"add": 12, "sub": 12, "mul": 12, "convert": 12, "div": 42, "sqrt": 63, "neg": 3,
          "bitcast": 0, "load": 0}  # fmt: skip
_USUAL_WAIT = 6

Wait = tuple[Node, Node, int]  # the second follows the first by so many turns


def reorder(root: Region, fly: Part, fills_waits: bool) -> None:
    """Rearrange the pure operations between each two loops, branches or accesses to scratch."""
    nodes = (item for item in fly.needed if isinstance(item, Node))
    uses = collections.Counter(source for node in nodes for source in set(node.inputs))
    waiting = [root]
    while waiting:
        region, ordered = waiting.pop(), list[Node | Region]()
        waiting += (item for item in region.items if isinstance(item, Region))
        unordered = _branches_late(region.items, fly) if fills_waits else region.items
        for are_free, group in itertools.groupby(unordered, is_free):
            items = list(group)
            if are_free:
                free = [item for item in items if isinstance(item, Node)]
                own = [node for node in free if node.varying and node in fly.needed]
                own = _sunk(_raised(own, uses), uses)
                # What is shared keeps its order, which is that of the tape.
                items = [x for x in free if not x.varying]
                items += _filled(own, uses) if fills_waits else own
            ordered += items
        region.items = ordered


def is_free(item: Node | Region) -> bool:
    """Whether it is a pure operation, which may move among its neighbours."""
    if isinstance(item, Region) or item.name in _ANCHORED:
        return False
    return item.name != "load" or item.detail[0].role == "argument"


def _branches_late(items: list[Node | Region], fly: Part) -> list[Node | Region]:
    """With the work that follows a branch, but needs none of its results, before it.

    That work can then fill the waits of the branch's condition, often the end of a long chain.
    """
    ordered, late = list[Node | Region](), dict[Node | Region, None]()
    has_worked = False  # since the last branch; if not, the next is another arm of one choice
    for item in items:
        if isinstance(item, Region) and item in fly.needed:
            # No register survives a call, and the work is needed to fill the waits after it.
            stays = item.loops or any(getattr(x, "name", "") == "exchange" for x in item.items)
            if has_worked or stays:
                ordered += late
                late = {}
            has_worked = False
            if stays:
                ordered.append(item)
            else:
                late[item] = None
            continue
        may_pass = not late
        if isinstance(item, Node) and is_free(item):
            has_worked |= item.varying and item in fly.needed
            may_pass = not any(x in late for x in item.inputs)
        if may_pass:
            ordered.append(item)
        else:
            late[item] = None
    return [*ordered, *late]


def _raised(nodes: list[Node], uses: dict[Node, int]) -> list[Node]:
    """Each straight after its latest input, if that is far and serves it alone."""
    places = dict[Node, tuple[int, int]]()
    for k, node in enumerate(nodes):
        latest = max((x for x in node.inputs if x in places), key=places.__getitem__, default=None)
        places[node] = (k, 0)
        if latest is not None and uses[latest] == 1 and k - places[latest][0] > _NEAR:
            places[node] = (places[latest][0], places[latest][1] + 1)
    return sorted(nodes, key=places.__getitem__)


def _sunk(nodes: list[Node], uses: dict[Node, int]) -> list[Node]:
    """Each straight before its first use, if that is far and its inputs serve others too."""
    places = {node: (k, 0) for k, node in enumerate(nodes)}
    users = collections.defaultdict[Node, list[tuple[int, int]]](list)
    for node in reversed(nodes):
        frees_none = all(uses[x] > 1 or not x.varying for x in node.inputs)
        if frees_none and 0 < len(users[node]) == uses[node]:
            first, depth = min(users[node])
            if first - places[node][0] > _NEAR:
                places[node] = (first, depth - 1)
        for source in set(node.inputs):
            users[source].append(places[node])
    return sorted(nodes, key=places.__getitem__)


def _filled(nodes: list[Node], uses: dict[Node, int]) -> list[Node]:
    """With other work in each wait. A first pass from the end saves some for the last waits."""
    known, waits = set(nodes), list[Wait]()
    for user in nodes:
        for source in (x for x in dict.fromkeys(user.inputs) if x in known):
            is_fused = source.name == "mul" and uses[source] == 1 and user.name in ("add", "sub")
            waits.append((source, user, 0 if is_fused else _WAITS.get(source.name, _USUAL_WAIT)))
    backwards = _issued(nodes[::-1], [(user, source, turns) for source, user, turns in waits])
    return _issued(backwards[::-1], waits)


def _issued(nodes: list[Node], waits: list[Wait]) -> list[Node]:
    """At each turn, the earliest that need not wait.

    A processor does the same, but sees only a few hundred operations ahead.
    """
    places = {node: k for k, node in enumerate(nodes)}
    followers, lacking = [list[tuple[int, int]]() for _ in nodes], [0] * len(nodes)
    for first, then, turns in waits:
        followers[places[first]].append((places[then], turns))
        lacking[places[then]] += 1
    coming = [(0, k) for k, count in enumerate(lacking) if not count]
    due, ready, ordered, turn = [0] * len(nodes), list[int](), list[Node](), 0
    while coming or ready:
        turn = turn + 1 if ready else max(turn + 1, coming[0][0])
        while coming and coming[0][0] <= turn:
            heapq.heappush(ready, heapq.heappop(coming)[1])
        ordered.append(nodes[place := heapq.heappop(ready)])
        for k, turns in followers[place]:
            due[k], lacking[k] = max(due[k], turn + turns), lacking[k] - 1
            if not lacking[k]:
                heapq.heappush(coming, (due[k], k))
    return ordered
