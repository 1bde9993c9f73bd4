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
WRITTEN_LENGTHS = [LENGTHS.write(number) for number in range(256)]

Codes = dict[str, Code]
"""The four codes, by name."""

Counts = dict[str, list[int]]
"""A number for each symbol of each code."""

Symbols = dict[str, list[int]]
"""The symbols that a record has in each code."""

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
    for at, source, length in find_matches(window, index, chunk, cursor):
        for byte in chunk[done : at - window.start]:
            yield code, byte, ""
            code = "L"
        bucket, extra = WRITTEN_LENGTHS[length - 2]
        if at - source == distance:
            yield code, FIRST_MATCH + 32 * REPEAT + bucket, extra
        elif source >= window.start:
            yield code, FIRST_MATCH + 32 * NEAR + bucket, extra
            yield "near", *PLACES.write(at - source - 1)
        else:
            yield code, FIRST_MATCH + 32 * FAR + bucket, extra
            yield "far", *PLACES.write(window.far_number(source, cursor))
        code, distance = "M", at - source
        done = at + length - window.start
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
        coded = to_bytes("".join([codes[name].words[s] + extra for name, s, extra in written]))
        stored = to_bytes(codes["L"].words[STORED] + number_digits(len(chunk) - 1, 20)) + chunk
        record = stored if len(stored) < len(coded) else coded
        return record + bytes(-len(record) % unit(len(chunk)))

    def unpack(self, reader: BitReader, cursor: int, codes: Codes) -> tuple[bytes, Symbols]:
        """The chunk whose record is next, and what levels count of it."""
        start, first = reader.align(), codes["L"].read(reader)
        if first == STORED:
            length = reader.number(20) + 1
            end = reader.align() + length
            chunk = reader.data[end - length : end]
            symbols = {"L": [*chunk, END]}
        else:
            chunk, symbols = self.follow(first, reader, cursor, codes)
            end = reader.align()
        end += (start - end) % unit(len(chunk))
        require(chunk and end <= len(reader.data), "a record is empty, or runs past its segment")
        reader.at = 8 * end
        return chunk, symbols

    def follow(
        self, symbol: int, reader: BitReader, cursor: int, codes: Codes
    ) -> tuple[bytes, Symbols]:
        symbols: Symbols = {"L": [symbol], "M": [], "near": [], "far": []}

        def read(name: str) -> int:
            symbols[name].append(found := codes[name].read(reader))
            return found

        w = self.window.holding(b"")
        distance = start = self.window.start
        while symbol != END:
            if symbol < FIRST_MATCH:
                w.append(symbol)
                symbol = read("L")
                continue
            require(symbol != STORED, "the symbol 353 is not the first")
            origin, bucket = divmod(symbol - FIRST_MATCH, 32)
            length = LENGTHS.read(bucket, reader) + 2
            if origin == NEAR:
                distance = PLACES.read(read("near"), reader) + 1
            elif origin == FAR:
                x = PLACES.read(read("far"), reader)
                distance = len(w) - self.window.far_source(x, cursor)
            source = len(w) - distance
            require(source >= 0, "a match from before the window")
            # A match that overlaps its own bytes repeats them.
            w += (w[source : source + length] * (length // distance + 1))[:length]
            if len(w) > start + 2**20:
                break
            symbol = read("M")
        require(len(w) <= start + 2**20, "a record gives too much")
        return bytes(w[start:]), symbols
