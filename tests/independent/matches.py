"""The search for matches, which both ends must do alike (packing.md, "Finding matches")."""

from collections.abc import Iterator
from struct import unpack_from

from .windows import Window
from .wire import MASK64, ODD

LONGEST = 257
TIMES_3, TIMES_5, TIMES_8 = (ODD << (64 - 8 * count) & MASK64 for count in (3, 5, 8))
"""A product of 8 bytes with one of these wraps such that only the first 3, 5 or 8 count."""

Match = tuple[int, int, int]
"""Its place, its source and its length."""


def eights(data: bytes) -> list[int]:
    """For each place, the 8 bytes from there on as an integer, with zeros beyond the data."""
    padded, values = data + bytes(8), [0] * len(data)
    for first in range(8):
        values[first::8] = unpack_from(f"<{(len(data) - first + 7) // 8}Q", padded, first)
    return values


def hashes(values: list[int], factor: int, bits: int) -> list[int]:
    shift = 64 - bits
    return [(value * factor & MASK64) >> shift for value in values]


class Index:
    """The ends of the lists of a dictionary's places, by the hashes of 5 and of 8 bytes."""

    def __init__(self, window: Window) -> None:
        values, bits = eights(window.dictionary), window.hash_bits
        self.fives, self.eights = hashes(values, TIMES_5, bits), hashes(values, TIMES_8, bits)
        self.last_five, self.last_eight, self.eight_before = ([0] * 2**bits for _ in range(3))
        self.stretches = window.stretches()
        self.entered_again = 0
        for stretch in reversed(self.stretches):
            self.enter(stretch)

    def enter(self, stretch: range) -> None:
        for place in stretch:
            eight = self.eights[place]
            self.eight_before[eight] = self.last_eight[eight]
            self.last_five[self.fives[place]] = self.last_eight[eight] = place

    def advance(self, passed: int) -> None:
        while self.entered_again < min(passed, len(self.stretches)):
            self.enter(self.stretches[self.entered_again])
            self.entered_again += 1


def find_matches(window: Window, index: Index, chunk: bytes, cursor: int) -> Iterator[Match]:
    index.advance(window.passed(cursor))
    w, start, shift = window.holding(chunk + bytes(16)), window.start, 64 - window.hash_bits
    at = done = distance = start
    end = start + len(chunk)
    values, number = eights(chunk + b"\0"), int.from_bytes
    last_five, last_eight, eight_before = index.last_five, index.last_eight, index.eight_before
    threes = "".join(map(chr, hashes(values, TIMES_3, 12)))

    def agree(a: int, b: int, most: int) -> int:
        differing = number(w[a : a + most]) ^ number(w[b : b + most])
        return most - (differing.bit_length() + 7 >> 3)

    def sources(place: int) -> tuple[int, int, int, int, int]:
        i = place - start
        earlier = threes.rfind(threes[i], 0, i)
        five, eight = (values[i] * TIMES_5 & MASK64) >> shift, (values[i] * ODD & MASK64) >> shift
        near = start + earlier if earlier >= 0 else 0
        return place - distance, near, last_five[five], last_eight[eight], eight_before[eight]

    def best(place: int, found: tuple[int, int, int, int, int]) -> tuple[int, int, int]:
        """Its gain, length and source. The loop spells `agree` out, to save a call."""
        most = min(16, end - place)
        here, greatest = number(w[place : place + most]), (-99, 0, 0)
        for source, cost in zip(found, window.costs(found, cursor), strict=True):
            length = most - ((number(w[source : source + most]) ^ here).bit_length() + 7 >> 3)
            if (offer := (5 * length - cost, length, source)) > greatest:
                greatest = offer
        return greatest

    while at < end:
        repeat, near, five, _, _ = found = sources(at)
        probe = w[at : at + 5]
        probed = (
            w.startswith(probe[:2], repeat)
            or w.startswith(probe[:3], near)
            or w.startswith(probe, five)
        )
        if not probed or (offer := best(at, found))[0] <= 0:
            at += 1
            continue
        while offer[1] < 16 and (later := best(at + 1, sources(at + 1)))[0] > offer[0]:
            at, offer = at + 1, later
        _, length, source = offer
        if length == 16:
            length = agree(source, at, min(LONGEST, end - at))
        while at > done and source > 0 and length < LONGEST and w[source - 1] == w[at - 1]:
            at, source, length = at - 1, source - 1, length + 1
        yield at, source, length
        distance = at - source
        at = done = at + length
