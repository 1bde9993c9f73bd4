"""Guesses the tokens that a deflater chose for a text (pieces.md, "The predictor")."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from .wire import integer, require

ZLIB, CHROMIUM, GO, MINIZ = range(4)


class Token(NamedTuple):
    length: int
    distance: int


LITERAL = Token(1, 0)


@dataclass(frozen=True)
class Model:
    family: int
    chain: int
    good: int
    lazy: int
    nice: int
    entered: int
    far: int

    def __post_init__(self) -> None:
        lengths_fit = max(self.good, self.lazy, self.nice, self.entered) <= 258
        others_fit = self.family <= MINIZ and self.chain <= 4096 and self.far <= 32_768
        require(lengths_fit and others_fit, "a model is out of range")

    def hash(self, four: bytes) -> int:
        if self.family == CHROMIUM:
            return ((integer(four) + 1) * 66_521 % 2**32 >> 16) % 2**15
        if self.family == GO:
            return int.from_bytes(four, "big") * 0x1E35_A7BD % 2**32 >> 15
        return (four[0] << 10 ^ four[1] << 5 ^ four[2]) % 2**15


class Predictor:
    def __init__(self, model: Model, text: bytes) -> None:
        self.model, self.text = model, text
        like_zlib = model.family in (ZLIB, CHROMIUM)
        self.shortest = 4 if model.family in (CHROMIUM, GO) else 3
        self.window, self.first_window = (32_505, 32_506) if like_zlib else (32_768, 32_768)
        self.places: dict[int, list[int]] = defaultdict(list)
        self.unentered = 1 if like_zlib else 0
        """The first place that has been neither entered nor skipped."""
        self.at = self.probes = 0
        self.deferred: Token | None = None

    def places_like(self, place: int) -> list[int]:
        return self.places[self.model.hash(self.text[place : place + 4].ljust(4, b"\0"))]

    def enter_below(self, end: int) -> None:
        while self.unentered < end:
            self.places_like(self.unentered).append(self.unentered)
            self.unentered += 1

    def search(self, p: int, to_beat: int) -> Token | None:
        model, text = self.model, self.text
        self.enter_below(p)
        candidates = self.places_like(p)
        most, best = min(258, len(text) - p), max(to_beat, self.shortest - 1)
        if best >= most or not candidates or p - candidates[-1] > self.first_window:
            return None
        tries = model.chain // 4 if to_beat >= model.good else model.chain
        if self.probes > 128 * (p + 32_768):
            tries = min(tries, 8)
        match = None
        for tried, place in enumerate(islice(reversed(candidates), tries)):
            if tried and p - place > self.window:
                break
            self.probes += 1
            if text[place : place + best + 1] == text[p : p + best + 1]:
                while best < most and text[place + best] == text[p + best]:
                    best += 1
                match = Token(best, p - place)
                if best >= min(model.nice, most):
                    break
        return None if match and best == self.shortest and match.distance > model.far else match

    def guess(self) -> Token:
        found, self.deferred = self.deferred or self.search(self.at, 0), None
        if found and found.length < self.model.lazy:
            self.deferred = self.search(self.at + 1, found.length)
        return found if found and not self.deferred else LITERAL

    def accept(self, token: Token) -> None:
        """Moves past the true token."""
        if token != LITERAL:
            self.deferred = None
            if token.length > self.model.entered:
                self.enter_below(self.at + 1)
                self.unentered = self.at + token.length
        self.at += token.length

    def pass_stored(self, count: int) -> None:
        if count:
            self.deferred = None
        self.at += count
