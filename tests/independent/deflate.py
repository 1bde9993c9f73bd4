"""Writes a deflate stream again from its text (pieces.md, "Closing a stream")."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

from .block_headers import FIXED_CODES, given_header, zlib_header
from .codes import Buckets, number_digits, to_bytes
from .predictor import LITERAL, Model, Predictor, Token
from .wire import Reader, require

STORED, FIXED, LIKE_ZLIB, GIVEN = range(4)
END_OF_BLOCK = 256
LENGTHS, DISTANCES = Buckets(8, 28), Buckets(4, 30, 2)

Symbol = tuple[int, int, str]
"""0 for the literal and length code or 1 for the distance code, a symbol, and its extra bits."""


@dataclass(frozen=True)
class Opened:
    model: Model
    text: bytes
    blocks: bytes
    corrections: bytes


def corrections_of(data: bytes) -> Iterator[Token | None]:
    """For each token in turn, the true one, or None where the guess is right."""
    reader = Reader(data)
    while reader.left():
        yield from repeat(None, reader.varint())
        length = reader.varint()
        if length == 1:
            yield LITERAL
        else:
            distance = reader.varint()
            require(3 <= length <= 258 and 1 <= distance <= 32_768, "a correction is out of range")
            yield Token(length, distance)


def block_symbols(
    predictor: Predictor, corrections: Iterator[Token | None], count: int
) -> Iterator[Symbol]:
    text = predictor.text
    for _ in range(count):
        guess = predictor.guess()
        token = next(corrections, None) or guess
        require(predictor.at + token.length <= len(text), "a token runs past the text")
        if token == LITERAL:
            yield 0, text[predictor.at], ""
        else:
            bucket, extra = (28, "") if token.length == 258 else LENGTHS.write(token.length - 3)
            yield 0, 257 + bucket, extra
            yield 1, *DISTANCES.write(token.distance - 1)
        predictor.accept(token)
    yield 0, END_OF_BLOCK, ""


def coded_block(kind: int, symbols: list[Symbol], blocks: Reader) -> str:
    if kind == FIXED:
        header, codes = "", FIXED_CODES
    elif kind == LIKE_ZLIB:
        header, codes = zlib_header([Counter(s for c, s, _ in symbols if c == n) for n in (0, 1)])
    else:
        length = blocks.varint()
        require(length <= 300, "a block's header is too long")
        header, codes = given_header(blocks.take(length))
    return header + "".join(codes[code].write(symbol) + extra for code, symbol, extra in symbols)


def close_stream(opened: Opened) -> bytes:
    text, blocks = opened.text, Reader(opened.blocks)
    require(64 <= len(text) <= 2**32 - 2, "a text's length is out of range")
    predictor, corrections = Predictor(opened.model, text), corrections_of(opened.corrections)
    out, digits, final = bytearray(), "", 0
    while not final:
        kind, final = divmod(blocks.fixed(1), 2)
        count = blocks.varint()
        require(kind <= GIVEN and count <= (65_535 if kind == STORED else 2**19), "a bad block")
        digits += str(final) + number_digits(min(kind, 2), 2)
        if kind == STORED:
            out += to_bytes(digits) + (count | (count ^ 0xFFFF) << 16).to_bytes(4, "little")
            out += text[predictor.at : predictor.at + count]
            predictor.pass_stored(count)
            digits = ""
        else:
            digits += coded_block(kind, list(block_symbols(predictor, corrections, count)), blocks)
    require(predictor.at == len(text) and not blocks.left(), "the blocks do not cover the text")
    return bytes(out) + to_bytes(digits)
