"""Receives the three layers of packed content, with or without an old file (packing.md)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from .coded import Heard, Known, decode
from .content import Layout
from .manifest import Packed
from .matches import PIECE
from .records import Packer, unit
from .wire import Reader, ceil_div, require

STRIDE = 6007


@dataclass
class Segment:
    first: int
    dictionary: bytes
    starts: range
    """Where in the distinct string its chunks may begin."""

    @cached_property
    def packer(self) -> Packer:
        return Packer(self.dictionary)

    def passed(self, offset: int) -> int:
        return offset // STRIDE - self.first + 2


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


def known_packed(lane: Packed, heard: Heard, layout: Layout, segments: list[Segment]) -> Known:
    """The directory and the held chunks' records. `heard` is the layer of the lengths."""
    chunks = layout.chunks
    require(len(chunks) == lane.lengths.length, "the walk does not have C distinct chunks")
    members = [[n for n, c in enumerate(chunks) if c.offset in s.starts] for s in segments]
    records = {
        n: segment.packer.pack(data, segment.passed(chunks[n].offset))
        for segment, numbers in zip(segments, members, strict=True)
        for n in numbers
        if (data := chunks[n].data) is not None
    }
    units = [(n, bytes([len(record) // unit(chunks[n].length)])) for n, record in records.items()]
    lengths = decode(lane.lengths, heard, units)
    require(0 not in lengths, "a record of no units")
    sizes = [count * unit(chunk.length) for count, chunk in zip(lengths, chunks, strict=True)]

    for s, numbers in enumerate(members):
        yield 8 * s, sum(chunks[n].length for n in numbers).to_bytes(4, "little")
        yield 8 * s + 4, sum(sizes[n] for n in numbers).to_bytes(4, "little")
    offset = 8 * len(segments)
    for n, size in enumerate(sizes):
        if n in records:
            require(len(records[n]) == size, "a held chunk's record has another length")
            yield offset, records[n]
        offset += size
    require(offset == lane.packed, "the records do not add up to P")


def unpack(packed: bytes, segments: list[Segment], length: int) -> bytes:
    """The distinct string, from the packed string."""
    reader = Reader(packed)
    directory = [(reader.fixed(4), reader.fixed(4)) for _ in segments]
    distinct = bytearray()
    for segment, (chunk_bytes, record_bytes) in zip(segments, directory, strict=True):
        most = 513 * STRIDE + 2**20
        require(chunk_bytes <= most and record_bytes <= 8 * most, "a segment is too large")
        records, at, end = reader.take(record_bytes), 0, len(distinct) + chunk_bytes
        while len(distinct) < end:
            chunk, at = segment.packer.unpack(records, at, segment.passed(len(distinct)))
            distinct += chunk
        require(len(distinct) == end, "a record gives more than its segment lacks")
    require(len(distinct) == length and not reader.left(), "the directory's sums are not D and P")
    return bytes(distinct)


def receive_packed(lane: Packed, heard: Heard, layout: Layout | None) -> tuple[bytes, bytes]:
    """The distinct string and the map."""

    def after(start: int) -> Heard:
        return {sequence: data[start:] for sequence, data in heard.items()}

    base = decode(lane.base, heard, known_base(layout, lane.base.length // PIECE) if layout else ())
    segments = list(segments_of(base, lane.distinct))
    known: Known = []
    if layout:
        held = known_packed(lane, after(lane.base.width), layout, segments)
        known = [*held, (lane.packed, layout.map)]
    last = decode(lane.last, after(lane.base.width + lane.lengths.width), known)
    return unpack(last[: lane.packed], segments, lane.distinct), last[lane.packed :]
