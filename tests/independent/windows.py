"""How the two codecs differ in what a chunk is matched against (packing.md, "Levels")."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from .wire import ceil_log2, unzigzag

PIECE = 128
STRETCH = 256


class Window(ABC):
    """A dictionary, zeros up to `start`, and then one chunk at a time."""

    def __init__(self, dictionary: bytes, start: int, hash_bits: int) -> None:
        self.dictionary, self.start, self.hash_bits = dictionary, start, hash_bits
        self.data = bytearray(dictionary.ljust(start, b"\0"))

    def holding(self, chunk: bytes) -> bytearray:
        self.data[self.start :] = chunk
        return self.data

    @abstractmethod
    def stretches(self) -> list[range]:
        """The places that the index enters together."""

    @abstractmethod
    def passed(self, cursor: int) -> int:
        """How many stretches have been entered once more."""

    @abstractmethod
    def costs(self, sources: Sequence[int], cursor: int) -> tuple[int, ...]:
        """Of the five sources."""

    @abstractmethod
    def far_number(self, source: int, cursor: int) -> int:
        """The x of origin 2."""

    @abstractmethod
    def far_source(self, x: int, cursor: int) -> int:
        """The inverse of `far_number`."""


class SampledWindow(Window):
    def __init__(self, dictionary: bytes) -> None:
        super().__init__(dictionary, 65_536, 15)

    def stretches(self) -> list[range]:
        return [range(at, at + 121) for at in range(0, len(self.dictionary), PIECE)]

    def passed(self, cursor: int) -> int:
        return cursor // PIECE

    def costs(self, sources: Sequence[int], cursor: int) -> tuple[int, ...]:
        return 7, 13, 20, 21, 23

    def far_number(self, source: int, cursor: int) -> int:
        return (cursor - source) % self.start

    def far_source(self, x: int, cursor: int) -> int:
        return (cursor - x) % self.start


class LevelWindow(Window):
    def __init__(self, dictionary: bytes) -> None:
        bits = ceil_log2(max(len(dictionary), 256))
        super().__init__(dictionary, 2**bits, min(bits, 16))

    def stretches(self) -> list[range]:
        end = len(self.dictionary) - 7
        return [range(at, min(at + STRETCH, end)) for at in range(0, end, STRETCH)]

    def passed(self, cursor: int) -> int:
        return cursor // STRETCH + 2

    def costs(self, sources: Sequence[int], cursor: int) -> tuple[int, ...]:
        _, _, five, eight, before = sources
        return (
            7,
            13,
            7 + (abs(five - cursor) | 128).bit_length(),
            7 + (abs(eight - cursor) | 128).bit_length(),
            7 + (abs(before - cursor) | 128).bit_length(),
        )

    def far_number(self, source: int, cursor: int) -> int:
        ahead = (source - cursor) % self.start
        return 2 * ahead if ahead < self.start // 2 else 2 * (self.start - ahead) - 1

    def far_source(self, x: int, cursor: int) -> int:
        return (cursor + unzigzag(x)) % self.start
