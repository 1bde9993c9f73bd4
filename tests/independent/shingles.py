"""Packs letters into elements, and finds an element's two vertices (stream.md, "Shingles")."""

from collections import Counter

from .letters import Letter
from .wire import MASK64, ODD

START, FINISH = 1, 0
END_MARKER = 256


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


def description(element: int) -> int:
    return element % 2**58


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
