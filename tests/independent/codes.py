"""Bits, buckets and prefix codes, for records and deflate (packing.md, "A record", "The codes")."""

from bisect import bisect_right
from itertools import accumulate
from operator import itemgetter

from .wire import ceil_div, require


class BitReader:
    """Reads the lowest bit of each byte first."""

    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.at = 8 * start

    def bit(self) -> int:
        byte, place = divmod(self.at, 8)
        require(byte < len(self.data), "the bits run past their end")
        self.at += 1
        return self.data[byte] >> place & 1

    def number(self, bits: int) -> int:
        return sum(self.bit() << place for place in range(bits))

    def align(self) -> int:
        """Moves on to a whole byte, and gives its offset."""
        self.at = 8 * ceil_div(self.at, 8)
        return self.at // 8


def number_digits(value: int, bits: int) -> str:
    return "".join(str(value >> place & 1) for place in range(bits))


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
        return self.starts[bucket] + reader.number(self.extra_bits[bucket])


def depths_of(weights: list[int]) -> list[int]:
    depths = [0] * len(weights)
    queue = [(weight, [symbol]) for symbol, weight in enumerate(weights)]
    while len(queue) > 1:
        one, other, *queue = sorted(queue, key=itemgetter(0))
        queue.append((one[0] + other[0], one[1] + other[1]))
        for symbol in queue[-1][1]:
            depths[symbol] += 1
    return depths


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
        self.symbols = {word: symbol for symbol, word in self.words.items()}

    def write(self, symbol: int) -> str:
        require(symbol in self.words, "a symbol has no word")
        return self.words[symbol]

    def read(self, reader: BitReader) -> int:
        word = ""
        while word not in self.symbols:
            word += "01"[reader.bit()]
        return self.symbols[word]
