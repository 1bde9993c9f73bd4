"""Packs and unpacks one chunk against its segment's dictionary (packing.md, "A record")."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate

from .coded import Coding, Heard, Known, decode
from .codes import BitReader, Buckets, Code, number_digits, to_bytes
from .matches import Index, find_matches
from .windows import Window
from .wire import ceil_div, require

SYMBOL_COUNTS = {"L": 354, "M": 354, "near": 76, "far": 76}
FIRST_MATCH, END, STORED = 256, 352, 353
REPEAT, NEAR, FAR = 0, 1, 2
LENGTHS, PLACES = Buckets(16, 32), Buckets(8, 76)

Codes = dict[str, Code]
"""The four codes, by name."""

Counts = dict[str, list[int]]
"""A number for each symbol of each code."""

Symbol = tuple[str, int]
"""A code's name, and a symbol of it."""

Token = tuple[str, int, str]
"""A code's name, a symbol of it, and the extra bits that follow."""


def no_counts() -> Counts:
    return {name: [0] * count for name, count in SYMBOL_COUNTS.items()}


def unit(chunk_length: int) -> int:
    return ceil_div(chunk_length + 7, 255)


def place_records(
    coding: Coding, heard: Heard, chunk_lengths: list[int], records: dict[int, bytes], start: int
) -> tuple[list[int], Known]:
    """Receives a layer of lengths, with the help of the held chunks' `records`.

    Gives every record's size, and the held records' offsets if the first of all lies at `start`.
    """
    units = [unit(length) for length in chunk_lengths]
    known = [(n, bytes([len(record) // units[n]])) for n, record in records.items()]
    lengths = decode(coding, heard, known)
    require(0 not in lengths, "a record of no units")
    sizes = [count * size for count, size in zip(lengths, units, strict=True)]
    offsets = list(accumulate(sizes, initial=start))
    require(all(len(records[n]) == sizes[n] for n in records), "a held record has another length")
    return sizes, [(offsets[n], record) for n, record in records.items()]


def tokens(window: Window, index: Index, chunk: bytes, cursor: int) -> Iterator[Token]:
    code, done, distance = "L", 0, window.start
    for match in find_matches(window, index, chunk, cursor):
        for byte in chunk[done : match.at - window.start]:
            yield code, byte, ""
            code = "L"
        bucket, extra = LENGTHS.write(match.length - 2)
        if match.at - match.source == distance:
            yield code, FIRST_MATCH + 32 * REPEAT + bucket, extra
        elif match.source >= window.start:
            yield code, FIRST_MATCH + 32 * NEAR + bucket, extra
            yield "near", *PLACES.write(match.at - match.source - 1)
        else:
            yield code, FIRST_MATCH + 32 * FAR + bucket, extra
            yield "far", *PLACES.write(window.far_number(match.source, cursor))
        code, distance = "M", match.at - match.source
        done = match.at + match.length - window.start
    for symbol in [*chunk[done:], END]:
        yield code, symbol, ""
        code = "L"


class Packer:
    """For the chunks that share a dictionary, which must be packed in order."""

    def __init__(self, window: Window) -> None:
        self.window = window

    @cached_property
    def index(self) -> Index:
        return Index(self.window)

    def pack(self, chunk: bytes, cursor: int, codes: Codes) -> bytes:
        """The record, with its padding."""
        written = tokens(self.window, self.index, chunk, cursor)
        coded = to_bytes("".join(codes[name].words[s] + extra for name, s, extra in written))
        stored = to_bytes(codes["L"].words[STORED] + number_digits(len(chunk) - 1, 20)) + chunk
        record = stored if len(stored) < len(coded) else coded
        return record + bytes(-len(record) % unit(len(chunk)))

    def unpack(
        self, records: bytes, start: int, cursor: int, codes: Codes
    ) -> tuple[bytes, int, list[Symbol]]:
        """The chunk whose record is at `start`, the next record's place, and what levels count."""
        reader = BitReader(records, start)
        if codes["L"].read(reader) == STORED:
            length = reader.number(20) + 1
            end = reader.align() + length
            chunk = records[end - length : end]
            symbols = [("L", symbol) for symbol in [*chunk, END]]
        else:
            reader = BitReader(records, start)
            chunk, symbols = self.follow(reader, cursor, codes)
            end = reader.align()
        end += (start - end) % unit(len(chunk))
        require(chunk and end <= len(records), "a record is empty, or runs past its segment")
        return chunk, end, symbols

    def follow(self, reader: BitReader, cursor: int, codes: Codes) -> tuple[bytes, list[Symbol]]:
        symbols: list[Symbol] = []

        def read(name: str) -> int:
            symbols.append((name, codes[name].read(reader)))
            return symbols[-1][1]

        w, start = self.window.holding(b""), self.window.start
        distance, symbol = start, read("L")
        while symbol != END:
            require(symbol != STORED, "the symbol 353 is not the first")
            if symbol < FIRST_MATCH:
                w.append(symbol)
            else:
                origin, bucket = divmod(symbol - FIRST_MATCH, 32)
                length = LENGTHS.read(bucket, reader) + 2
                if origin == NEAR:
                    distance = PLACES.read(read("near"), reader) + 1
                elif origin == FAR:
                    x = PLACES.read(read("far"), reader)
                    distance = len(w) - self.window.far_source(x, cursor)
                require(distance <= len(w), "a match from before the window")
                for _ in range(length):
                    w.append(w[-distance])
            require(len(w) <= start + 2**20, "a record gives too much")
            symbol = read("L" if symbol < FIRST_MATCH else "M")
        return bytes(w[start:]), symbols
