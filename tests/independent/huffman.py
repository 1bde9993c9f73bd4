"""The lengths that zlib gives a code's words (pieces.md, "zlib's header")."""

from collections import Counter
from dataclasses import dataclass

from .wire import ceil_div


@dataclass
class Node:
    key: tuple[int, int]
    """Its count and its height."""
    symbol: int | None = None
    parent: "Node | None" = None
    depth: int = 0


def sink(heap: list[Node], place: int) -> None:
    while (child := 2 * place + 1) < len(heap):
        if child + 1 < len(heap) and heap[child + 1].key <= heap[child].key:
            child += 1
        if heap[place].key <= heap[child].key:
            break
        heap[place], heap[child], place = heap[child], heap[place], child


def join_all(heap: list[Node]) -> list[Node]:
    """Every node but the root, in the order in which they were joined."""
    for place in reversed(range(len(heap) // 2)):
        sink(heap, place)
    joined = []
    while len(heap) > 1:
        x = heap[0]
        heap[0] = heap.pop()
        sink(heap, 0)
        y = heap[0]
        joined += [x, y]
        heap[0] = x.parent = y.parent = Node((x.key[0] + y.key[0], max(x.key[1], y.key[1]) + 1))
        sink(heap, 0)
    return joined


def word_lengths(counts: Counter[int], longest: int) -> list[int]:
    """Up to the last symbol that has a word."""
    used = dict(sorted(counts.items()))
    while len(used) < 2:
        following = max(used, default=-1) + 1
        used[following if following <= 2 else 0] = 1
    joined = join_all([Node((count, 0), symbol) for symbol, count in used.items()])

    over = 0
    for node in reversed(joined):
        assert node.parent
        over += node.parent.depth == longest
        node.depth = min(node.parent.depth + 1, longest)
    depths = {node.symbol: node.depth for node in joined if node.symbol is not None}
    if over:
        number = Counter(depths.values())
        for _ in range(ceil_div(over, 2)):
            d = max(d for d in range(longest) if number[d] > 0)
            number.subtract([d, longest])
            number[d + 1] += 2
        depths = dict(zip(depths, sorted(number.elements(), reverse=True), strict=True))
    return [depths.get(symbol, 0) for symbol in range(max(depths) + 1)]
