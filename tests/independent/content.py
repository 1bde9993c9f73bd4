"""Lays a walk's chunks out in the content, and rebuilds the file from that content.

See stream.md, "The distinct string and the map".
"""

from dataclasses import dataclass

from .coded import Heard, Known, decode
from .layers import Plain
from .letters import Alphabet, Letter
from .wire import Reader, Rejected, require, varint

FRESH, COPY, RUN = 0, 1, 2


@dataclass(frozen=True)
class Chunk:
    offset: int
    """In the distinct string."""
    length: int
    data: bytes | None
    """None unless the old file has it."""


@dataclass(frozen=True)
class Layout:
    """What the walk and the old file tell of the content."""

    chunks: list[Chunk]
    map: bytes

    def held(self) -> Known:
        return [(chunk.offset, chunk.data) for chunk in self.chunks if chunk.data is not None]


@dataclass
class MapRecord:
    kind: int
    length: int
    source: int
    """An offset in the distinct string, or a run's byte."""


def write_map(letters: list[MapRecord]) -> bytes:
    if all(letter.kind == FRESH for letter in letters):
        return b""
    records: list[MapRecord] = []
    for letter in letters:
        last = records[-1] if records else None
        if last and last.kind == letter.kind != RUN and last.source + last.length == letter.source:
            last.length += letter.length
        else:
            records.append(MapRecord(letter.kind, letter.length, letter.source))
    out = bytearray()
    fresh = 0
    for record in records:
        out += varint(4 * record.length + record.kind)
        if record.kind == FRESH:
            fresh += record.length
        else:
            out += varint(fresh - record.source) if record.kind == COPY else bytes([record.source])
    return bytes(out)


def lay_out(descriptions: list[int], alphabet: Alphabet, own: list[Letter]) -> Layout:
    held = {letter.description: letter.data for letter in own}
    chunks: list[Chunk] = []
    records: list[MapRecord] = []
    offsets: dict[int, int] = {}
    fresh = 0
    for description in descriptions:
        length, byte = alphabet.length(description), alphabet.run_byte(description)
        if byte is not None:
            records.append(MapRecord(RUN, length, byte))
        elif alphabet.version >= 2 and description in offsets:
            records.append(MapRecord(COPY, length, offsets[description]))
        else:
            records.append(MapRecord(FRESH, length, fresh))
            chunks.append(Chunk(fresh, length, held.get(description)))
            offsets[description] = fresh
            fresh += length
    return Layout(chunks, write_map(records))


def expand(distinct: bytes, map_: bytes, size: int) -> bytes:
    """The file, from its distinct string and its map."""
    if not map_:
        require(len(distinct) == size, "without a map, D is the size")
        return distinct
    reader = Reader(map_)
    parts: list[bytes] = []
    given = fresh = 0
    while reader.left():
        length, kind = divmod(reader.varint(), 4)
        given += length
        require(given <= size, "the map gives more than the file")
        if kind == FRESH:
            parts.append(distinct[fresh : fresh + length])
            fresh += length
        elif kind == COPY:
            back = reader.varint()
            require(length <= back <= fresh, "a copy is out of range")
            parts.append(distinct[fresh - back : fresh - back + length])
        elif kind == RUN:
            # A long run is listed as one page many times, so that only the result takes memory.
            page = reader.take(1) * min(length, 2**16)
            parts += [page] * (length >> 16) + [page[: length % 2**16]]
        else:
            raise Rejected("a map record of kind 3")
    require(given == size and fresh == len(distinct), "the map's lengths do not add up")
    return b"".join(parts)


def receive_plain(codec: Plain, heard: Heard, layout: Layout | None) -> tuple[bytes, bytes]:
    """The distinct string and the map."""
    known = [*layout.held(), (codec.distinct, layout.map)] if layout else []
    content = decode(codec.coding, heard, known)
    return content[: codec.distinct], content[codec.distinct :]
