"""The search for matches, which both ends must do alike (packing.md, "Finding matches")."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from .wire import MASK64, ODD, integer

PIECE = 128
CHUNK_PLACE = 65_536
LONGEST = 257

COSTS = (7, 13, 20, 21, 23)
PROBES = (2, 3, 5)


@dataclass(frozen=True)
class Match:
    at: int
    source: int
    length: int


def hash_at(window: bytes, place: int, count: int, bits: int) -> int:
    value = integer(window[place : place + count]) << (64 - 8 * count)
    return (value * ODD & MASK64) >> (64 - bits)


class Index:
    """The places of a dictionary, by the hashes of 5 and of 8 bytes."""

    def __init__(self, dictionary: bytes) -> None:
        self.dictionary = dictionary
        self.pieces = len(dictionary) // PIECE
        self.by_five: dict[int, list[int]] = defaultdict(list)
        self.by_eight: dict[int, list[int]] = defaultdict(list)
        self.entered_again = 0
        for piece in reversed(range(self.pieces)):
            self.enter(piece)

    def enter(self, piece: int) -> None:
        for place in range(PIECE * piece, PIECE * piece + 121):
            self.by_five[hash_at(self.dictionary, place, 5, 15)].append(place)
            self.by_eight[hash_at(self.dictionary, place, 8, 15)].append(place)

    def advance(self, passed: int) -> None:
        while self.entered_again < min(passed, self.pieces):
            self.enter(self.entered_again)
            self.entered_again += 1

    def sources(self, window: bytes, place: int) -> tuple[int, int, int]:
        five = [0, *self.by_five[hash_at(window, place, 5, 15)][-1:]]
        eight = [0, 0, *self.by_eight[hash_at(window, place, 8, 15)][-2:]]
        return five[-1], eight[-1], eight[-2]


def find_matches(dictionary: bytes, index: Index, chunk: bytes) -> Iterator[Match]:
    window = dictionary.ljust(CHUNK_PLACE, b"\0") + chunk + bytes(16)
    at = done = distance = CHUNK_PLACE
    end = CHUNK_PLACE + len(chunk)

    earlier: dict[int, int] = {}
    latest: dict[int, int] = {}
    for place in range(CHUNK_PLACE, end + 1):
        hashed = hash_at(window, place, 3, 12)
        earlier[place], latest[hashed] = latest.get(hashed, 0), place

    def sources(place: int) -> tuple[int, ...]:
        return place - distance, earlier[place], *index.sources(window, place)

    def agree(a: int, b: int, most: int) -> int:
        count = 0
        while count < most and window[a + count] == window[b + count]:
            count += 1
        return count

    def best(place: int) -> tuple[int, int, int]:
        """Its gain, length and source."""
        offers = []
        for source, cost in zip(sources(place), COSTS, strict=True):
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
            if window[source - 1] != window[at - 1]:
                break
            at, source, length = at - 1, source - 1, length + 1
        yield Match(at, source, length)
        distance = at - source
        at = done = at + length
