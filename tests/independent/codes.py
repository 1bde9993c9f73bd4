"""Bits, buckets and prefix codes, for records and deflate (packing.md, "A record", "The codes")."""

from bisect import bisect_right
from heapq import heapify, heappop, heappush
from itertools import accumulate

from .wire import Rejected, ceil_div, integer, require


def number_digits(value: int, bits: int) -> str:
    """From the lowest bit on. The value must fit."""
    return bin(value | 1 << bits)[:2:-1]


class BitReader:
    """Reads the lowest bit of each byte first."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.digits = number_digits(integer(data), 8 * len(data))
        self.at = 0

    def number(self, bits: int) -> int:
        digits = self.digits[self.at : self.at + bits]
        require(len(digits) == bits, "the bits run past their end")
        self.at += bits
        return int(digits[::-1], 2) if bits else 0

    def align(self) -> int:
        """Moves on to a whole byte, and gives its offset."""
        self.at = 8 * ceil_div(self.at, 8)
        return self.at // 8


def to_bytes(digits: str) -> bytes:
    return int("0" + digits[::-1], 2).to_bytes(ceil_div(len(digits), 8), "little")


class Buckets:
    def __init__(self, exact: int, count: int, alike: int = 4) -> None:
        """After the exact buckets, every `alike` in a row have one size."""
        sizes = [1] * exact + [exact // alike << j // alike for j in range(count - exact)]
        self.starts = [0, *accumulate(sizes)]
        self.extra_bits = [size.bit_length() - 1 for size in sizes]

    def write(self, number: int) -> tuple[int, str]:
        """The bucket, and the extra bits."""
        bucket = bisect_right(self.starts, number) - 1
        return bucket, number_digits(number - self.starts[bucket], self.extra_bits[bucket])

    def read(self, bucket: int, reader: BitReader) -> int:
        bits = self.extra_bits[bucket]
        return self.starts[bucket] + (reader.number(bits) if bits else 0)


def depths_of(weights: list[int]) -> list[int]:
    """Trees are numbered as they are made, so that the older of two equal ones comes first."""
    queue = [(weight, symbol) for symbol, weight in enumerate(weights)]
    heapify(queue)
    parents, trees = {}, len(weights)
    while len(queue) > 1:
        one, other = heappop(queue), heappop(queue)
        parents[one[1]] = parents[other[1]] = trees
        heappush(queue, (one[0] + other[0], trees))
        trees += 1
    depths = [0] * trees
    for tree in reversed(range(trees - 1)):
        depths[tree] = depths[parents[tree]] + 1
    return depths[: len(weights)]


class Code:
    """The canonical words of RFC 1951. A symbol of length 0 has none."""

    def __init__(self, lengths: list[int]) -> None:
        self.words: dict[int, str] = {}
        word = last = 0
        for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
            word <<= length - last
            require(word < 2**length, "a code has too many words")
            self.words[symbol] = f"{word:0{length}b}"
            word, last = word + 1, length
        # Canonical words were made in the order in which they sort.
        self.symbols, self.sorted_words, self.longest = [*self.words], [*self.words.values()], last

    def write(self, symbol: int) -> str:
        require(symbol in self.words, "a symbol has no word")
        return self.words[symbol]

    def read(self, reader: BitReader) -> int:
        ahead = reader.digits[reader.at : reader.at + self.longest]
        place = bisect_right(self.sorted_words, ahead) - 1
        if place < 0 or not ahead.startswith(word := self.sorted_words[place]):
            raise Rejected("the bits are no word, or run past their end")
        reader.at += len(word)
        return self.symbols[place]
