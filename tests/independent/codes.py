"""Bits, buckets and prefix codes, as a record uses them (packing.md, "A record", "The codes")."""

from bisect import bisect_right
from itertools import accumulate

from .wire import ceil_div, require


class BitReader:
    """Reads the lowest bit of each byte first."""

    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.at = 8 * start

    def bit(self) -> int:
        byte, place = divmod(self.at, 8)
        require(byte < len(self.data), "a record runs past its segment")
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
    return int(digits[::-1], 2).to_bytes(ceil_div(len(digits), 8), "little")


class Buckets:
    def __init__(self, exact: int, count: int) -> None:
        sizes = [1] * exact + [exact // 4 << j // 4 for j in range(count - exact)]
        self.starts = [0, *accumulate(sizes)]
        self.extra_bits = [size.bit_length() - 1 for size in sizes]

    def write(self, number: int) -> tuple[int, str]:
        """The bucket, and the extra bits."""
        bucket = bisect_right(self.starts, number) - 1
        return bucket, number_digits(number - self.starts[bucket], self.extra_bits[bucket])

    def read(self, bucket: int, reader: BitReader) -> int:
        return self.starts[bucket] + reader.number(self.extra_bits[bucket])


class Code:
    def __init__(self, counts: list[int]) -> None:
        depths = [0] * len(counts)
        queue = [(1 + 4 * count, [symbol]) for symbol, count in enumerate(counts)]
        while len(queue) > 1:
            one, other, *queue = sorted(queue, key=lambda tree: tree[0])
            queue.append((one[0] + other[0], one[1] + other[1]))
            for symbol in queue[-1][1]:
                depths[symbol] += 1

        self.words: dict[int, str] = {}
        word = last_depth = 0
        for depth, symbol in sorted((depth, symbol) for symbol, depth in enumerate(depths)):
            word <<= depth - last_depth
            self.words[symbol] = f"{word:0{depth}b}"
            word, last_depth = word + 1, depth
        self.symbols = {word: symbol for symbol, word in self.words.items()}

    def read(self, reader: BitReader) -> int:
        word = ""
        while word not in self.symbols:
            word += "01"[reader.bit()]
        return self.symbols[word]
