"""The codes that each level learns from the levels below it (packing.md, "Levels")."""

from .codes import Code, depths_of
from .records import FIRST_MATCH, Codes, Counts, Symbols, no_counts
from .wire import ceil_div

GROUP = 1024


def byte_prior(byte: int) -> int:
    if byte in (0, 32) or 97 <= byte <= 122:
        return 48
    return 12 if byte == 10 or 33 <= byte <= 126 else 2


MATCH_PRIOR = [max(2, 32 >> bucket // 4) for bucket in range(32)]
MAIN_PRIOR = [*map(byte_prior, range(FIRST_MATCH)), *MATCH_PRIOR * 3, 16, 16]
PRIOR: Counts = {"L": MAIN_PRIOR, "M": MAIN_PRIOR, "near": [8] * 32 + [2] * 44, "far": [4] * 76}


class Weights:
    def __init__(self, chunks: int) -> None:
        self.seen = [no_counts() for _ in range(ceil_div(chunks, GROUP))]

    def codes(self, group: int) -> Codes:
        weights = {name: list(prior) for name, prior in PRIOR.items()}
        for other in range(max(0, group - 1), min(len(self.seen), group + 2)):
            for name, row in self.seen[other].items():
                for symbol, seen in enumerate(row):
                    weights[name][symbol] += seen if other == group else seen // 4
        while sum(map(sum, weights.values())) >= 9_227_465:
            weights = {name: [ceil_div(w, 2) for w in row] for name, row in weights.items()}
        return {name: Code(depths_of(row)) for name, row in weights.items()}

    def next_level(self) -> list[Codes]:
        """Each group's codes. What is counted from here on serves the level after."""
        codes = [self.codes(group) for group in range(len(self.seen))]
        for seen in self.seen:
            for row in seen.values():
                row[:] = [number // 2 for number in row]
        return codes

    def count(self, group: int, symbols: Symbols) -> None:
        for name, row in symbols.items():
            seen = self.seen[group][name]
            for symbol in row:
                seen[symbol] += 16
