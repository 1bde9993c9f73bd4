"""Parses a manifest's records, and checks their limits (stream.md, "The manifest")."""

from dataclasses import dataclass, field

from .coded import Coding, fewest_blocks
from .wire import Reader, ceil_div, is_utf8, require


@dataclass(frozen=True)
class ChunkEvaluations:
    reach: int
    count: int
    salt: int


@dataclass(frozen=True)
class ByteEvaluations:
    length: int
    count: int


@dataclass(frozen=True)
class Merges:
    coding: Coding


@dataclass(frozen=True)
class Content:
    coding: Coding
    distinct: int


@dataclass(frozen=True)
class Packed:
    base: Coding
    lengths: Coding
    last: Coding
    packed: int
    distinct: int
    split: bool


@dataclass(frozen=True)
class Patch:
    coding: Coding
    frame_hash: bytes
    base_hash: bytes


@dataclass(frozen=True)
class Landmarks:
    pass


Body = ChunkEvaluations | ByteEvaluations | Merges | Content | Packed | Patch | Landmarks


@dataclass(frozen=True)
class Lane:
    width: int
    body: Body | None
    """None for a lane of unknown type."""


@dataclass
class Manifest:
    """Two that compare equal carry the same lanes."""

    version: int
    size: int
    digest: bytes
    lanes: list[Lane] = field(default_factory=list)
    channel: bytes = b""
    directory: bool = False
    times: bool = False
    data_size: int | None = None
    serial: int = field(default=0, compare=False)
    signature: bytes = field(default=b"", compare=False)
    signed: bytes = field(default=b"", compare=False)


def chunk_evaluations(body: Reader, version: int, size: int) -> ChunkEvaluations:
    reach, count = body.varint(), body.varint()
    require(8 <= reach <= (2047 if version == 1 else 65_535), "r is out of range")
    least, most = ceil_div(size, 8 * (reach + 1)), size // reach + 2
    if version == 2:
        least, most = min(size, 1), most + 2 * (size // (2 * (reach + 1)))
    require(least <= count <= min(most, 2**31 - 2), "no file has that many shingles")
    return ChunkEvaluations(reach, count, body.fixed(1) if version == 2 else 0)


def whole_lane(length: int, width: int) -> Coding:
    blocks = fewest_blocks(length, width)
    require(blocks <= 4096, "Z is too large")
    return Coding(length, width, blocks, 1)


def layer(length: int, symbol_size: int, blocks: int, width: int) -> Coding:
    require(blocks == fewest_blocks(length, symbol_size) or blocks <= 4096, "Z is too large")
    return Coding(length, symbol_size, blocks, width // symbol_size)


def content(body: Reader, width: int, version: int, size: int) -> Content:
    if version == 1:
        symbol_size, blocks = body.fixed(2), body.fixed(2)
        require(blocks <= 4096, "Z is too large")
        return Content(layer(size, symbol_size, blocks, width), size)
    symbol_size, blocks, distinct, map_length = (body.varint() for _ in range(4))
    require(distinct <= size and map_length <= 2**27, "D or A is too large")
    return Content(layer(distinct + map_length, symbol_size, blocks, width), distinct)


def packed_content(body: Reader, width: int, size: int) -> Packed:
    def small_layer(length: int) -> Coding:
        symbol_size, blocks, per_packet = (body.varint() for _ in range(3))
        return layer(length, symbol_size, blocks, symbol_size * per_packet)

    symbol_size, blocks, packed, map_length, distinct, chunks = (body.varint() for _ in range(6))
    require(distinct <= size and map_length <= 2**27, "D or A is too large")
    require(chunks <= distinct and packed <= distinct, "C or P is above D")
    base = small_layer(128 * ((distinct + 5879) // 6007))
    lengths = small_layer(chunks)
    rest = width - base.width - lengths.width
    require(rest >= symbol_size, "the layers do not fit the width")
    last = layer(packed + map_length, symbol_size, blocks, rest)
    filter_ = body.varint()
    require(filter_ <= 1, "an unknown filter")
    return Packed(base, lengths, last, packed, distinct, filter_ == 1)


def lane_body(kind: int, body: Reader, width: int, version: int, size: int) -> Body | None:
    require(kind not in (1, 2) or width >= 16, "no room for an evaluation")
    match kind:
        case 1:
            return chunk_evaluations(body, version, size)
        case 2:
            length = body.varint()
            require(2 <= length <= 15 and size <= 2**22, "l or the size is out of range")
            return ByteEvaluations(length, size + 1)
        case 3:
            return Merges(whole_lane(body.varint(), width))
        case 4:
            return content(body, width, version, size)
        case 5:
            length = body.varint()
            require(length <= size + size // 128 + 1024, "the patch is too long")
            frame_hash = body.take(4)
            base_hash = body.take(16) if body.left() else b""
            return Patch(whole_lane(length, width), frame_hash, base_hash)
        case 6 if width >= 4:
            return Landmarks()
        case 7 if version == 2:
            return packed_content(body, width, size)
    return None


def check_lanes(lanes: list[Lane], room: int) -> None:
    def count(*kinds: type) -> int:
        return sum(isinstance(lane.body, kinds) for lane in lanes)

    require(sum(lane.width for lane in lanes) <= room, "the lanes are too wide")
    require(len(lanes) <= 64 and count(Patch) <= 16, "too many lanes")
    for kinds in [(ChunkEvaluations, ByteEvaluations), (Merges,), (Content, Packed)]:
        require(count(*kinds) <= 1, "a second lane of one kind")
    require(count(ByteEvaluations, Content, Packed, Patch), "the stream could never finish")


def parse(data: bytes, version: int, room: int) -> Manifest:
    """`room` is how many bytes a packet has for lanes."""
    reader = Reader(data)
    manifest = Manifest(version, reader.varint(), reader.take(32))
    require(manifest.size <= (2**36 if version == 1 else 2**41), "the file is too large")
    while reader.left() and not manifest.signature:
        start = reader.at
        kind = reader.fixed(1)
        if kind == 0:
            break
        body = Reader(reader.take(reader.varint()))
        if kind < 64:
            width = body.fixed(2)
            manifest.lanes.append(Lane(width, lane_body(kind, body, width, version, manifest.size)))
        elif kind == 64:
            manifest.channel = body.rest()
            require(len(manifest.channel) <= 64 and is_utf8(manifest.channel), "a bad channel")
        elif kind == 65:
            manifest.serial = body.fixed(8)
        elif kind == 66:
            manifest.signature = body.take(64)
            manifest.signed = f"shinglecast {version} manifest".encode() + data[:start]
        elif kind == 67 and version == 2:
            manifest.directory, manifest.times = True, bool(body.fixed(1) & 1)
        elif kind == 68 and version == 2:
            manifest.data_size = body.varint()
            require(manifest.data_size <= manifest.size, "the data size is above the size")
    require(not any(reader.rest()), "the padding is not zeros")
    check_lanes(manifest.lanes, room)
    return manifest
