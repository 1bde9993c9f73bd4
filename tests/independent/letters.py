"""Cuts a file into chunks and runs, and describes and names them (stream.md, "Shingles")."""

import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .wire import MASK64, ODD, ceil_log2, derive_key, integer, integers, keyed_hash

GEAR = derive_key("shinglecast 1 gear", b"", 1024)


@dataclass(frozen=True)
class Letter:
    description: int
    name: int
    data: bytes


def rolling_hashes(file: bytes) -> Iterator[Sequence[int]]:
    """h for every byte, a stretch at a time.

    h[i] is the sum of G[byte i − k]·4^k for k below 16. One long integer with 64 bits for each
    byte gives a stretch's sums at once, by doubling the number of terms four times.
    """
    for start in range(0, len(file), 2**14):
        lead = min(start, 15)
        stretch = file[start - lead : start + 2**14]
        words = bytearray(8 * len(stretch))
        for byte in range(4):
            words[byte::8] = stretch.translate(GEAR[byte::4])
        sums = integer(words)
        for terms in (1, 2, 4, 8):
            sums += sums << (64 + 2) * terms
        halves = integers("I", sums.to_bytes(len(words) + 8 * 16, "little"))
        yield halves[2 * lead : 2 * len(stretch) : 2]


def minima(file: bytes, reach: int) -> list[int]:
    """The places after each byte whose hash is a local minimum."""
    hashes = array("I")
    for stretch in rolling_hashes(file):
        hashes.extend(stretch)
    # Of reach + 1 neighbours, only the first of the lowest can qualify. It need not be compared
    # with the next reach + 1 on either side if all of those are higher.
    starts, cuts = range(0, len(file), reach + 1), []
    lows = [2**32, *(min(hashes[start : start + reach + 1]) for start in starts), 2**32]
    for start, left, lowest, right in zip(starts, lows, lows[1:], lows[2:], strict=False):
        i = hashes.index(lowest, start)
        before = hashes[max(0, i - reach) : start] if left <= lowest else ()
        after = hashes[start + reach + 1 : i + 1 + reach] if right < lowest else ()
        if lowest < min(before, default=2**32) and lowest <= min(after, default=2**32):
            cuts.append(i + 1)
    return cuts


@dataclass(frozen=True)
class Alphabet:
    """The rules that one stream's letters follow."""

    version: int
    reach: int
    digest: bytes
    salt: int

    @property
    def fingerprint_bits(self) -> int:
        return 44 if self.version == 1 else 57 - ceil_log2(8 * (self.reach + 1))

    def run_byte(self, description: int) -> int | None:
        """None for a chunk."""
        return description >> 49 & 0xFF if self.version >= 2 and description >> 57 else None

    def length(self, description: int) -> int:
        if self.run_byte(description) is None:
            return (description >> self.fingerprint_bits) + 1
        return description % 2**49

    def hash(self, data: bytes) -> bytes:
        return keyed_hash(bytes([self.digest[0] ^ self.salt]) + self.digest[1:], data)

    def chunk(self, data: bytes) -> Letter:
        hashed, bits = self.hash(data), self.fingerprint_bits
        description = (len(data) - 1) << bits | integer(hashed[:8]) % 2**bits
        return Letter(description, integer(hashed[8:16]), data)

    def run(self, data: bytes) -> Letter:
        description = 2**57 + (data[0] << 49) + len(data)
        return Letter(
            description, integer(self.hash(description.to_bytes(8, "little"))[8:16]), data
        )

    def runs(self, file: bytes) -> Iterator[tuple[int, int]]:
        if self.version >= 2:
            for stretch in re.finditer(rb"(.)\1\1\1++", file, re.DOTALL):
                if stretch.end() - stretch.start() >= 2 * (self.reach + 1):
                    yield stretch.span()

    def cut(self, file: bytes) -> list[Letter]:
        cuts = [*minima(file, self.reach), len(file)]
        letters = []
        at = 0
        for run_start, run_end in [*self.runs(file), (len(file), len(file))]:
            while at < run_start:
                end = min(cuts[bisect_right(cuts, at)], at + 8 * (self.reach + 1), run_start)
                letters.append(self.chunk(file[at:end]))
                at = end
            if run_start < run_end:
                letters.append(self.run(file[run_start:run_end]))
            at = run_end
        return letters


class NarrowAlphabet(Alphabet):
    """Here a letter's description is its code."""

    @property
    def longest(self) -> int:
        return 8 * (self.reach + 1)

    def run_byte(self, description: int) -> int | None:
        return description >> 27 & 0xFF if description >> 38 else None

    def length(self, description: int) -> int:
        return description % 2**27 if description >> 38 else description % self.longest + 1

    def hash(self, data: bytes) -> bytes:
        return keyed_hash(self.digest, data)

    def chunk(self, data: bytes) -> Letter:
        name, turn = integer(self.hash(data)[8:16]), self.salt % 64
        mixed = (name << turn | name >> (64 - turn)) * ODD & MASK64
        fingerprint = mixed * (2**38 // self.longest) >> 64
        return Letter(fingerprint * self.longest + len(data) - 1, name, data)

    def run(self, data: bytes) -> Letter:
        code = 2**38 + (data[0] << 27) + min(len(data), 2**27 - 1)
        return Letter(code, super().run(data).name, data)
