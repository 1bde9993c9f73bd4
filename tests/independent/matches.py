"""The search for matches, which both ends must do alike (packing.md, "Finding matches")."""

from array import array
from collections.abc import Iterator

from .windows import Window
from .wire import ODD, integer, integers

LONGEST = 257
NONE = (0, 0, 0)

Match = tuple[int, int, int]
"""Its place, its source and its length."""


def hashes(data: bytes, count: int, bits: int) -> "array[int]":
    """hash(p, count, bits) for each place p, with zeros beyond the data.

    That is the top bits of a product that wraps at `count` bytes. One long integer with twice as
    many bytes for each place gives the products of many places at once.
    """
    row, width, padded = array("H"), 2 * count, data + bytes(count)
    for start in range(0, len(data), 4096):
        places = min(4096, len(data) - start)
        factors, tops = bytearray(width * places), bytearray(2 * places)
        for byte in range(count):
            factors[byte::width] = padded[start + byte : start + byte + places]
        products = (integer(factors) * (ODD % 256**count)).to_bytes(len(factors), "little")
        tops[0::2], tops[1::2] = products[count - 2 :: width], products[count - 1 :: width]
        mask = integer((2**bits - 1).to_bytes(2, "little") * places)
        row += integers("H", (integer(tops) >> (16 - bits) & mask).to_bytes(len(tops), "little"))
    return row


class Index:
    """The ends of the lists of a dictionary's places, by the hashes of 5 and of 8 bytes."""

    def __init__(self, window: Window) -> None:
        dictionary, bits = window.dictionary, window.hash_bits
        self.fives, self.eights = hashes(dictionary, 5, bits), hashes(dictionary, 8, bits)
        self.last_five, self.last_eight, self.eight_before = (
            array("I", [0]) * 2**bits for _ in range(3)
        )
        self.stretches = window.stretches()
        self.entered_again = 0
        for stretch in reversed(self.stretches):
            self.enter(stretch)

    def enter(self, stretch: range) -> None:
        last_five, last_eight, eight_before = self.last_five, self.last_eight, self.eight_before
        part = slice(stretch.start, stretch.stop)
        for place, five, eight in zip(stretch, self.fives[part], self.eights[part], strict=True):
            eight_before[eight] = last_eight[eight]
            last_five[five] = last_eight[eight] = place

    def advance(self, passed: int) -> None:
        while self.entered_again < min(passed, len(self.stretches)):
            self.enter(self.stretches[self.entered_again])
            self.entered_again += 1


def find_matches(window: Window, index: Index, chunk: bytes, cursor: int) -> Iterator[Match]:
    index.advance(window.passed(cursor))
    w, start, number = window.holding(chunk + bytes(16)), window.start, int.from_bytes
    begins, costs = w.startswith, window.costs
    at = done = distance = start
    end = start + len(chunk)
    last_five, last_eight, eight_before = index.last_five, index.last_eight, index.eight_before
    fives, eights = (hashes(chunk + b"\0", count, window.hash_bits) for count in (5, 8))
    threes = "".join(map(chr, hashes(chunk + b"\0", 3, 12)))

    def agree(a: int, b: int, most: int) -> int:
        differing = number(w[a : a + most]) ^ number(w[b : b + most])
        return most - (differing.bit_length() + 7 >> 3)

    def best(place: int, must_probe: bool) -> tuple[int, int, int]:
        """Its gain, length and source. The gain is 0 if it has none, or fails the probes."""
        i = place - start
        earlier, eight = threes.rfind(threes[i], 0, i), eights[i]
        repeat, near = place - distance, start + earlier if earlier >= 0 else 0
        five, here = last_five[fives[i]], w[place : place + 16]
        if must_probe and not (
            begins(here[:2], repeat) or begins(here[:3], near) or begins(here[:5], five)
        ):
            return NONE
        most, greatest, gain = min(16, end - place), NONE, 0
        sources = repeat, near, five, last_eight[eight], eight_before[eight]
        for source, cost in zip(sources, costs(sources, cursor)):  # noqa: B905 (a keyword is slow)
            # One byte shows most sources to fall short of the greatest gain so far.
            needed = (gain + cost - 1) // 5
            if needed < most and w[source + needed] == here[needed]:
                differing = number(w[source : source + most]) ^ number(here[:most])
                length = most - (differing.bit_length() + 7 >> 3)
                if (offer := (5 * length - cost, length, source)) > greatest:
                    greatest, gain = offer, offer[0]
        return greatest

    while at < end:
        if (offer := best(at, True))[0] == 0:
            at += 1
            continue
        while offer[1] < 16 and (later := best(at + 1, False))[0] > offer[0]:
            at, offer = at + 1, later
        _, length, source = offer
        if length == 16:
            length = agree(source, at, min(LONGEST, end - at))
        while at > done and source > 0 and length < LONGEST and w[source - 1] == w[at - 1]:
            at, source, length = at - 1, source - 1, length + 1
        yield at, source, length
        distance = at - source
        at = done = at + length
