"""Receives the layers of the four levels, with or without an old file (packing.md, "Levels")."""

from itertools import accumulate

from .coded import Coding, Heard, Known, by_layer, decode
from .codes import BitReader
from .content import Layout
from .layers import LEVEL_OF, Levels
from .records import Packer, place_records
from .weights import GROUP, Weights
from .windows import LevelWindow
from .wire import Reader, require

LONGEST_DICTIONARY = 2**20


class Segment:
    def __init__(self, first: int, count: int) -> None:
        self.first = first
        self.chunks = [b""] * count
        """Empty until their level has been unpacked."""
        self.weights = Weights(count)


class Stage:
    """One level of one segment, whose lower levels are whole."""

    def __init__(self, segment: Segment, level: int) -> None:
        self.segment = segment
        self.members = [i for i in range(len(segment.chunks)) if LEVEL_OF[i % 32] == level]
        dictionary = b"".join(segment.chunks)[:LONGEST_DICTIONARY]
        before = accumulate(map(len, segment.chunks), initial=0)
        self.cursors = [min(length, len(dictionary)) for length in before]
        self.packer = Packer(LevelWindow(dictionary))
        self.codes = segment.weights.next_level()

    def pack(self, i: int, chunk: bytes) -> bytes:
        return self.packer.pack(chunk, self.cursors[i], self.codes[i // GROUP])

    def unpack(self, records: bytes) -> None:
        reader, size = BitReader(records), sum(map(len, self.segment.chunks))
        for i in self.members:
            group = i // GROUP
            chunk, symbols = self.packer.unpack(reader, self.cursors[i], self.codes[group])
            self.segment.chunks[i] = chunk
            self.segment.weights.count(group, symbols)
            size += len(chunk)
            require(size <= 2**24, "a segment is too large")
        require(reader.align() == len(records), "the records leave bytes of their segment over")


def known_records(
    lengths: Coding, heard: Heard, layout: Layout, stages: list[Stage], length: int
) -> Known:
    """A level's directory and its held chunks' records. `heard` is the layer of its lengths."""
    members = [(s, i, layout.chunks[s.segment.first + i]) for s in stages for i in s.members]
    records = {n: s.pack(i, c.data) for n, (s, i, c) in enumerate(members) if c.data is not None}
    start, chunk_lengths = 4 * len(stages), [chunk.length for _, _, chunk in members]
    sizes, placed = place_records(lengths, heard, chunk_lengths, records, start)
    require(start + sum(sizes) == length, "the records do not add up to their layer")
    first = 0
    for s, stage in enumerate(stages):
        yield 4 * s, sum(sizes[first : first + len(stage.members)]).to_bytes(4, "little")
        first += len(stage.members)
    yield from placed


def receive_levels(codec: Levels, heard: Heard, layout: Layout | None) -> tuple[bytes, bytes]:
    """The distinct string and the map."""
    require(not layout or len(layout.chunks) == codec.chunks, "the walk does not have C chunks")
    step = codec.segment_chunks
    segments = [Segment(i, min(step, codec.chunks - i)) for i in range(0, codec.chunks, step)]
    layers = zip(codec.layers, by_layer(heard, codec.layers), strict=True)
    for level in range(4):
        (lengths, of_lengths), (records, of_records) = next(layers), next(layers)
        length = records.length - (codec.map_length if level == 3 else 0)
        stages = [Stage(segment, level) for segment in segments]
        known: list[tuple[int, bytes]] = []
        if layout:
            known += known_records(lengths, of_lengths, layout, stages, length)
            known += [(length, layout.map)] if level == 3 else []
        reader = Reader(decode(records, of_records, known))
        directory = [reader.fixed(4) for _ in stages]
        require(reader.at + sum(directory) == length, "the directory's sum is not its layer's rest")
        for stage, size in zip(stages, directory, strict=True):
            stage.unpack(reader.take(size))
    distinct = b"".join(chunk for segment in segments for chunk in segment.chunks)
    require(len(distinct) == codec.distinct, "the chunks do not add up to D")
    return distinct, reader.rest()
