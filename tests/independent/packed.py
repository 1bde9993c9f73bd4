"""Receives the three layers of the sampled codec, with or without an old file (packing.md)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from .coded import Heard, Known, by_layer, decode
from .codes import BitReader, Code, depths_of
from .content import Layout
from .layers import Sampled
from .matches import Index
from .records import Codes, Packer, no_counts, place_records, tokens
from .windows import PIECE, SampledWindow
from .wire import Reader, ceil_div, require

STRIDE = 6007


def train(dictionary: bytes) -> Codes:
    counts, window = no_counts(), SampledWindow(dictionary)
    index, pieces = Index(window), len(dictionary) // PIECE
    for i in range(0, pieces, 2 if pieces > 256 else 1):
        place = slice(PIECE * i, PIECE * (i + 1))
        piece = dictionary[place]
        window.data[place] = bytes(byte ^ 0xFF for byte in piece)
        for name, symbol, _ in tokens(window, index, piece, PIECE * i):
            counts[name][symbol] += 1
        window.data[place] = piece
    return {name: Code(depths_of([1 + 4 * n for n in row])) for name, row in counts.items()}


@dataclass
class Segment:
    first: int
    dictionary: bytes
    starts: range
    """Where in the distinct string its chunks may begin."""

    @cached_property
    def packer(self) -> Packer:
        return Packer(SampledWindow(self.dictionary))

    @cached_property
    def codes(self) -> Codes:
        return train(self.dictionary)

    def cursor(self, offset: int) -> int:
        return PIECE * (offset // STRIDE - self.first + 2)


def segments_of(base: bytes, distinct: int) -> Iterator[Segment]:
    pieces = len(base) // PIECE
    count = max(1, ceil_div(pieces, 512))
    for s in range(count):
        first, next_ = s * pieces // count, (s + 1) * pieces // count
        end = STRIDE * next_ if s + 1 < count else distinct
        yield Segment(first, base[PIECE * first : PIECE * next_], range(STRIDE * first, end))


def known_base(layout: Layout, pieces: int) -> Known:
    for offset, data in layout.held():
        for i in range(offset // STRIDE, min(pieces, ceil_div(offset + len(data), STRIDE))):
            start, end = max(offset, STRIDE * i), min(offset + len(data), STRIDE * i + PIECE)
            if start < end:
                yield PIECE * i + start - STRIDE * i, data[start - offset : end - offset]


def known_packed(codec: Sampled, heard: Heard, layout: Layout, segments: list[Segment]) -> Known:
    """The directory and the held chunks' records. `heard` is the layer of the lengths."""
    chunks = layout.chunks
    require(len(chunks) == codec.lengths.length, "the walk does not have C distinct chunks")
    members = [[n for n, c in enumerate(chunks) if c.offset in s.starts] for s in segments]
    records = {
        n: segment.packer.pack(data, segment.cursor(chunks[n].offset), segment.codes)
        for segment, numbers in zip(segments, members, strict=True)
        for n in numbers
        if (data := chunks[n].data) is not None
    }
    start, lengths = 8 * len(segments), [chunk.length for chunk in chunks]
    sizes, placed = place_records(codec.lengths, heard, lengths, records, start)
    require(start + sum(sizes) == codec.packed, "the records do not add up to P")
    for s, numbers in enumerate(members):
        yield 8 * s, sum(lengths[n] for n in numbers).to_bytes(4, "little")
        yield 8 * s + 4, sum(sizes[n] for n in numbers).to_bytes(4, "little")
    yield from placed


def unpack(packed: bytes, segments: list[Segment], length: int) -> bytes:
    """The distinct string, from the packed string."""
    reader = Reader(packed)
    directory = [(reader.fixed(4), reader.fixed(4)) for _ in segments]
    distinct = bytearray()
    for segment, (chunk_bytes, record_bytes) in zip(segments, directory, strict=True):
        most = 513 * STRIDE + 2**20
        require(chunk_bytes <= most and record_bytes <= 8 * most, "a segment is too large")
        records, end = BitReader(reader.take(record_bytes)), len(distinct) + chunk_bytes
        while len(distinct) < end:
            cursor = segment.cursor(len(distinct))
            chunk, _ = segment.packer.unpack(records, cursor, segment.codes)
            distinct += chunk
        require(len(distinct) == end, "a record gives more than its segment lacks")
    require(len(distinct) == length and not reader.left(), "the directory's sums are not D and P")
    return bytes(distinct)


def receive_packed(codec: Sampled, heard: Heard, layout: Layout | None) -> tuple[bytes, bytes]:
    """The distinct string and the map."""
    of_base, of_lengths, of_last = by_layer(heard, [codec.base, codec.lengths, codec.last])
    pieces = codec.base.length // PIECE
    base = decode(codec.base, of_base, known_base(layout, pieces) if layout else ())
    segments = list(segments_of(base, codec.distinct))
    known: Known = []
    if layout:
        known = [*known_packed(codec, of_lengths, layout, segments), (codec.packed, layout.map)]
    last = decode(codec.last, of_last, known)
    return unpack(last[: codec.packed], segments, codec.distinct), last[codec.packed :]
