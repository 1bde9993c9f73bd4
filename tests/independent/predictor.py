"""Guesses the tokens that a deflater chose for a text (pieces.md, "The predictor")."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from .wire import require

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

    def hashes(self, text: bytes) -> list[int]:
        """Of each place, and of the one after the last."""
        padded = text + bytes(4)
        fours = zip(padded, padded[1:], padded[2:], padded[3:], strict=False)
        if self.family == CHROMIUM:
            words = (a | b << 8 | c << 16 | d << 24 for a, b, c, d in fours)
            return [((word + 1) * 66_521 % 2**32 >> 16) % 2**15 for word in words]
        if self.family == GO:
            words = (a << 24 | b << 16 | c << 8 | d for a, b, c, d in fours)
            return [word * 0x1E35_A7BD % 2**32 >> 15 for word in words]
        return [(a << 10 ^ b << 5 ^ c) % 2**15 for a, b, c, _ in fours]


class Predictor:
    def __init__(self, model: Model, text: bytes) -> None:
        self.model, self.text, self.hashes = model, text, model.hashes(text)
        like_zlib = model.family in (ZLIB, CHROMIUM)
        self.shortest = 4 if model.family in (CHROMIUM, GO) else 3
        self.window, self.first_window = (32_505, 32_506) if like_zlib else (32_768, 32_768)
        self.places: dict[int, list[int]] = defaultdict(list)
        self.unentered = 1 if like_zlib else 0
        """The first place that has been neither entered nor skipped."""
        self.at = self.probes = 0
        self.deferred: Token | None = None

    def enter_below(self, end: int) -> None:
        for place in range(self.unentered, end):
            self.places[self.hashes[place]].append(place)
        self.unentered = max(self.unentered, end)

    def search(self, p: int, to_beat: int) -> Token | None:
        model, text = self.model, self.text
        self.enter_below(p)
        candidates = self.places[self.hashes[p]]
        most, best = min(258, len(text) - p), max(to_beat, self.shortest - 1)
        if best >= most or not candidates or p - candidates[-1] > self.first_window:
            return None
        tries = model.chain // 4 if to_beat >= model.good else model.chain
        if self.probes > 128 * (p + 32_768):
            tries = min(tries, 8)
        match, oldest = None, min(p - self.window, candidates[-1])
        first = max(bisect_left(candidates, oldest), len(candidates) - tries)
        # Only a candidate that agrees in one byte more than the best changes anything, so look for
        # those bytes, and count the candidates that were passed over.
        place = candidates[-1] + 1
        while first < len(candidates):
            place = text.rfind(text[p : p + best + 1], candidates[first], place + best)
            if place < 0:
                break
            rank = bisect_left(candidates, place)
            if candidates[rank] == place:
                while best < most and text[place + best] == text[p + best]:
                    best += 1
                match = Token(best, p - place)
                if best >= min(model.nice, most):
                    first = rank
                    break
        self.probes += len(candidates) - first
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
