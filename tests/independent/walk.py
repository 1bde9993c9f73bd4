"""Applies the merges, and puts the shingles in order (stream.md, "Merges and the walk")."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from .shingles import FINISH, START
from .wire import ceil_log2, require

Ends = Callable[[int], tuple[int, int]]
"""Gives the vertex that an element leaves, and the one that it leads to."""

Edge = list[int]
"""One shingle, or a merged run of them."""


class Bits:
    """Reads the most significant bit of each byte first."""

    def __init__(self, data: bytes) -> None:
        self.digits = "".join(f"{byte:08b}" for byte in data)
        self.at = 0

    def bits(self, count: int) -> int:
        self.at += count
        require(self.at <= len(self.digits), "the merges end early")
        return int("0" + self.digits[self.at - count : self.at], 2)

    def golomb(self, order: int) -> int:
        width = order
        while self.bits(1) == 0:
            width += 1
        value = (1 << width) + self.bits(width) - (1 << order)
        require(value < 2**32, "a number in the merges is too large")
        return value


def merged_runs(merges: bytes, shingles: Counter[int], ends: Ends) -> Iterator[tuple[Edge, int]]:
    """Each run, and how many copies of it there are."""
    ranked, total = sorted(shingles), shingles.total()
    leaving: dict[int, list[int]] = defaultdict(list)
    for element in ranked:
        leaving[ends(element)[0]].append(element)

    reader = Bits(merges)
    runs = reader.golomb(0) + 1
    order = max(1, len(ranked) // runs // 2).bit_length() - 1
    first = 0
    for _ in range(runs):
        first += reader.golomb(order)
        copies = reader.golomb(0) + 1
        length = reader.golomb(2) + 2
        require(first < len(ranked) and length <= total, "a run takes a shingle that is not there")
        run = [ranked[first]]
        promised: Counter[int] = Counter()
        choice: dict[int, int] = {}
        while len(run) < length:
            vertex = ends(run[-1])[1]
            fan = leaving[vertex]
            if len(fan) <= 1:
                choice[vertex] = 0
            elif promised[vertex] > 0:
                promised[vertex] -= 1
            else:
                chosen = reader.bits(ceil_log2(len(fan)))
                if chosen == choice.get(vertex):
                    promised[vertex] = reader.golomb(0)
                choice[vertex] = chosen
            require(choice[vertex] < len(fan), "a run takes a shingle that is not there")
            run.append(fan[choice[vertex]])
        yield run, copies


def walk(shingles: Counter[int], merges: bytes, ends: Ends) -> list[int]:
    """The elements in the file's order."""
    single = shingles.copy()
    edges: list[Edge] = []
    for run, copies in merged_runs(merges, shingles, ends) if merges else ():
        for element in run:
            single[element] -= copies
            require(single[element] >= 0, "a run takes a shingle that is not there")
        edges += [run] * copies
    edges += [[element] for element in single.elements()]

    unused: dict[int, list[Edge]] = defaultdict(list)
    for edge in edges:
        unused[ends(edge[0])[0]].append(edge)

    # Hierholzer: go on until stuck, and then step back to where an edge is left.
    trail: list[Edge] = []
    backwards: list[Edge] = []
    while True:
        vertex = ends(trail[-1][-1])[1] if trail else START
        if unused[vertex]:
            trail.append(unused[vertex].pop())
        elif trail:
            backwards.append(trail.pop())
        else:
            break

    elements = [element for edge in reversed(backwards) for element in edge]
    departures = [ends(element)[0] for element in elements]
    arrivals = [ends(element)[1] for element in elements]
    whole = len(backwards) == len(edges) and [*departures, FINISH] == [START, *arrivals]
    require(whole, "there is no walk")
    return elements
