"""Packs and unpacks one chunk against its segment's dictionary (packing.md, "A record")."""

from collections.abc import Iterator

from .codes import BitReader, Buckets, Code, number_digits, to_bytes
from .matches import CHUNK_PLACE, PIECE, Index, find_matches
from .wire import ceil_div, require

SYMBOL_COUNTS = {"L": 354, "M": 354, "near": 76, "far": 76}
FIRST_MATCH, END, STORED = 256, 352, 353
REPEAT, NEAR, FAR = 0, 1, 2
LENGTHS, PLACES = Buckets(16, 32), Buckets(8, 76)

Token = tuple[str, int, str]
"""A code's name, a symbol of it, and the extra bits that follow."""


def unit(chunk_length: int) -> int:
    return ceil_div(chunk_length + 7, 255)


def tokens(dictionary: bytes, index: Index, chunk: bytes, passed: int) -> Iterator[Token]:
    index.advance(passed)
    code, done, distance = "L", 0, CHUNK_PLACE
    for match in find_matches(dictionary, index, chunk):
        for byte in chunk[done : match.at - CHUNK_PLACE]:
            yield code, byte, ""
            code = "L"
        bucket, extra = LENGTHS.write(match.length - 2)
        if match.at - match.source == distance:
            yield code, FIRST_MATCH + 32 * REPEAT + bucket, extra
        elif match.source >= CHUNK_PLACE:
            yield code, FIRST_MATCH + 32 * NEAR + bucket, extra
            yield "near", *PLACES.write(match.at - match.source - 1)
        else:
            yield code, FIRST_MATCH + 32 * FAR + bucket, extra
            yield "far", *PLACES.write((PIECE * passed - match.source) % CHUNK_PLACE)
        code, distance = "M", match.at - match.source
        done = match.at + match.length - CHUNK_PLACE
    for symbol in [*chunk[done:], END]:
        yield code, symbol, ""
        code = "L"


def train(dictionary: bytes) -> dict[str, Code]:
    counts = {name: [0] * count for name, count in SYMBOL_COUNTS.items()}
    index = Index(dictionary)
    for i in range(0, index.pieces, 2 if index.pieces > 256 else 1):
        start, end = PIECE * i, PIECE * (i + 1)
        piece = dictionary[start:end]
        hidden = dictionary[:start] + bytes(byte ^ 0xFF for byte in piece) + dictionary[end:]
        for name, symbol, _ in tokens(hidden, index, piece, i):
            counts[name][symbol] += 1
    return {name: Code(counted) for name, counted in counts.items()}


class Packer:
    """For the chunks of one segment, which must be packed in order."""

    def __init__(self, dictionary: bytes) -> None:
        self.dictionary = dictionary
        self.codes = train(dictionary)
        self.index = Index(dictionary)

    def pack(self, chunk: bytes, passed: int) -> bytes:
        """The record, with its padding."""
        written = tokens(self.dictionary, self.index, chunk, passed)
        coded = to_bytes("".join(self.codes[name].words[s] + extra for name, s, extra in written))
        stored = to_bytes(self.codes["L"].words[STORED] + number_digits(len(chunk) - 1, 20)) + chunk
        record = stored if len(stored) < len(coded) else coded
        return record + bytes(-len(record) % unit(len(chunk)))

    def unpack(self, records: bytes, start: int, passed: int) -> tuple[bytes, int]:
        """The chunk whose record begins at `start`, and where the next record begins."""
        reader = BitReader(records, start)
        symbol = self.codes["L"].read(reader)
        if symbol == STORED:
            length = reader.number(20) + 1
            end = reader.align() + length
            chunk = records[end - length : end]
        else:
            chunk = self.follow(symbol, reader, passed)
            end = reader.align()
        end += (start - end) % unit(len(chunk))
        require(chunk and end <= len(records), "a record is empty, or runs past its segment")
        return chunk, end

    def follow(self, symbol: int, reader: BitReader, passed: int) -> bytes:
        window = bytearray(self.dictionary.ljust(CHUNK_PLACE, b"\0"))
        distance = CHUNK_PLACE
        while symbol != END:
            require(symbol != STORED, "the symbol 353 is not the first")
            if symbol < FIRST_MATCH:
                window.append(symbol)
            else:
                origin, bucket = divmod(symbol - FIRST_MATCH, 32)
                length = LENGTHS.read(bucket, reader) + 2
                if origin == NEAR:
                    distance = PLACES.read(self.codes["near"].read(reader), reader) + 1
                elif origin == FAR:
                    x = PLACES.read(self.codes["far"].read(reader), reader)
                    distance = len(window) - (PIECE * passed - x) % CHUNK_PLACE
                require(distance <= len(window), "a match from before the window")
                for _ in range(length):
                    window.append(window[-distance])
            require(len(window) <= CHUNK_PLACE + 2**20, "a record gives too much")
            symbol = self.codes["L" if symbol < FIRST_MATCH else "M"].read(reader)
        return bytes(window[CHUNK_PLACE:])
