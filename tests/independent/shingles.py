"""Packs letters into elements, and finds an element's two vertices (stream.md, "Shingles")."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .evaluations import NARROW, WIDE, Field
from .letters import Alphabet, Letter, NarrowAlphabet
from .wire import MASK64, ODD

START, FINISH = 1, 0
END_MARKER = 256
CODES = 9 * 2**35
ALONE, SHARED, LAST = range(3)


def chunk_elements(letters: list[Letter]) -> list[int]:
    copies = Counter(letter.name for letter in letters)
    elements = []
    before, unique = START, 0
    for i, letter in enumerate(letters):
        if copies[letter.name] == 1:
            unique = i
        m = 0
        for earlier in letters[max(unique, i - 16) : i + 1]:
            m = ((m << 32 | m >> 32) ^ earlier.name) * ODD & MASK64
        after = max(m >> 30, 2) if i + 1 < len(letters) else FINISH
        elements.append(before << 92 | after << 58 | letter.description)
        before = after
    return elements


def chunk_ends(element: int) -> tuple[int, int]:
    return element >> 92, (element >> 58) % 2**34


def label(code: int) -> int:
    return (code * ODD & MASK64) >> 40


def narrow_ends(element: int) -> tuple[int, int]:
    rest, code = divmod(element, CODES)
    before, step = divmod(rest, 3)
    if step == LAST:
        return before, FINISH
    return before, max(((before << 2) % 2**24 if step == SHARED else 0) ^ label(code), 2)


def narrow_elements(letters: list[Letter]) -> list[int]:
    copies = Counter(label(letter.description) for letter in letters)
    elements = []
    before = START
    for i, letter in enumerate(letters):
        step = SHARED if copies[label(letter.description)] > 1 else ALONE
        step = LAST if i + 1 == len(letters) else step
        elements.append((3 * before + step) * CODES + letter.description)
        before = narrow_ends(elements[-1])[1]
    return elements


@dataclass(frozen=True)
class Scheme:
    """One of the two ways to make shingles of chunks."""

    alphabet: type[Alphabet]
    field: Field
    elements: Callable[[list[Letter]], list[int]]
    ends: Callable[[int], tuple[int, int]]
    descriptions: int
    """An element's description is what is left of it modulo this."""


WIDE_SCHEME = Scheme(Alphabet, WIDE, chunk_elements, chunk_ends, 2**58)
NARROW_SCHEME = Scheme(NarrowAlphabet, NARROW, narrow_elements, narrow_ends, CODES)


def byte_elements(file: bytes, length: int) -> list[int]:
    return [
        int.from_bytes(b"\1" + file[max(0, i - length + 1) : i], "big") << 9 | letter
        for i, letter in enumerate([*file, END_MARKER])
    ]


def byte_ends(element: int, length: int) -> tuple[int, int]:
    before, letter = divmod(element, 512)
    if letter >= END_MARKER:
        return before, FINISH
    after, full = before << 8 | letter, 256 ** (length - 1)
    return before, after if after < 2 * full else full + after % full


def spell(elements: list[int]) -> bytes:
    return bytes(element % 256 for element in elements[:-1])
