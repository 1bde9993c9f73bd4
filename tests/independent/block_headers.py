"""Reads or makes the header of a dynamic deflate block (pieces.md, "zlib's header")."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from .codes import BitReader, Code, number_digits
from .huffman import word_lengths
from .wire import require

ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
REPEATS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}
"""For each symbol that repeats a length, its least count and its number of extra bits."""

FIXED_CODES = [Code([8] * 144 + [9] * 112 + [7] * 24 + [8] * 8), Code([5] * 30)]


def given_header(data: bytes) -> tuple[str, list[Code]]:
    """The header's bits, and its two codes."""
    reader = BitReader(data)
    literals, distances = reader.number(5) + 257, reader.number(5) + 1
    listed = {symbol: reader.number(3) for symbol in ORDER[: reader.number(4) + 4]}
    code = Code([listed.get(symbol, 0) for symbol in range(19)])
    lengths: list[int] = []
    while len(lengths) < literals + distances:
        symbol = code.read(reader)
        if symbol in REPEATS:
            require(symbol != 16 or lengths, "a header begins with a repeat")
            least, bits = REPEATS[symbol]
            lengths += [lengths[-1] if symbol == 16 else 0] * (least + reader.number(bits))
        else:
            lengths.append(symbol)
    require(len(lengths) == literals + distances, "a header has too many lengths")
    return reader.digits[: reader.at], [Code(lengths[:literals]), Code(lengths[literals:])]


def in_runs(lengths: list[int]) -> Iterator[tuple[int, str]]:
    """The symbols that write one code's lengths, with their extra bits."""
    for length, run in groupby(lengths):
        left = len(list(run))
        if length:
            yield length, ""
            left -= 1
        while left >= 3:
            symbol = 16 if length else 18 if left > 10 else 17
            least, bits = REPEATS[symbol]
            count = min(left, least + 2**bits - 1)
            yield symbol, number_digits(count - least, bits)
            left -= count
        yield from [(length, "")] * left


def zlib_header(counts: list[Counter[int]]) -> tuple[str, list[Code]]:
    """The header's bits, and its two codes."""
    literals, distances = (word_lengths(each, 15) for each in counts)
    symbols = [*in_runs(literals), *in_runs(distances)]
    lengths = word_lengths(Counter(symbol for symbol, _ in symbols), 7)
    listed = [lengths[symbol] if symbol < len(lengths) else 0 for symbol in ORDER]
    while len(listed) > 4 and not listed[-1]:
        listed.pop()
    code = Code(lengths)
    digits = number_digits(len(literals) - 257, 5) + number_digits(len(distances) - 1, 5)
    digits += number_digits(len(listed) - 4, 4) + "".join(number_digits(n, 3) for n in listed)
    digits += "".join(code.write(symbol) + extra for symbol, extra in symbols)
    return digits, [Code(literals), Code(distances)]
