"""The search for matches, which both ends must do alike (packing.md, "Finding matches")."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from .windows import Window
from .wire import MASK64, ODD, integer

LONGEST = 257
PROBES = (2, 3, 5)


@dataclass(frozen=True)
class Match:
    at: int
    source: int
    length: int


def hash_at(data: bytes | bytearray, place: int, count: int, bits: int) -> int:
    value = integer(data[place : place + count]) << (64 - 8 * count)
    return (value * ODD & MASK64) >> (64 - bits)


class Index:
    """The places of a dictionary, by the hashes of 5 and of 8 bytes."""

    def __init__(self, window: Window) -> None:
        self.dictionary, self.bits = window.dictionary, window.hash_bits
        self.stretches = window.stretches()
        self.by_five: dict[int, list[int]] = defaultdict(list)
        self.by_eight: dict[int, list[int]] = defaultdict(list)
        self.entered_again = 0
        for stretch in reversed(self.stretches):
            self.enter(stretch)

    def enter(self, stretch: range) -> None:
        for place in stretch:
            self.by_five[hash_at(self.dictionary, place, 5, self.bits)].append(place)
            self.by_eight[hash_at(self.dictionary, place, 8, self.bits)].append(place)

    def advance(self, passed: int) -> None:
        while self.entered_again < min(passed, len(self.stretches)):
            self.enter(self.stretches[self.entered_again])
            self.entered_again += 1

    def sources(self, data: bytearray, place: int) -> tuple[int, int, int]:
        five = [0, *self.by_five[hash_at(data, place, 5, self.bits)][-1:]]
        eight = [0, 0, *self.by_eight[hash_at(data, place, 8, self.bits)][-2:]]
        return five[-1], eight[-1], eight[-2]


def find_matches(window: Window, index: Index, chunk: bytes, cursor: int) -> Iterator[Match]:
    index.advance(window.passed(cursor))
    w = window.holding(chunk + bytes(16))
    at = done = distance = window.start
    end = window.start + len(chunk)

    earlier: dict[int, int] = {}
    latest: dict[int, int] = {}
    for place in range(window.start, end + 1):
        hashed = hash_at(w, place, 3, 12)
        earlier[place], latest[hashed] = latest.get(hashed, 0), place

    def sources(place: int) -> tuple[int, ...]:
        return place - distance, earlier[place], *index.sources(w, place)

    def agree(a: int, b: int, most: int) -> int:
        count = 0
        while count < most and w[a + count] == w[b + count]:
            count += 1
        return count

    def best(place: int) -> tuple[int, int, int]:
        """Its gain, length and source."""
        offers, found = [], sources(place)
        for source, cost in zip(found, (7, 13, *window.costs(found[2:], cursor)), strict=True):
            length = agree(source, place, min(16, end - place))
            offers.append((5 * length - cost, length, source))
        return max(offers)

    while at < end:
        probed = any(agree(s, at, k) == k for s, k in zip(sources(at), PROBES, strict=False))
        if not probed or (offer := best(at))[0] <= 0:
            at += 1
            continue
        while offer[1] < 16 and (later := best(at + 1))[0] > offer[0]:
            at, offer = at + 1, later
        source = offer[2]
        length = agree(source, at, min(LONGEST, end - at))
        while at > done and source > 0 and length < LONGEST:
            if w[source - 1] != w[at - 1]:
                break
            at, source, length = at - 1, source - 1, length + 1
        yield Match(at, source, length)
        distance = at - source
        at = done = at + length
