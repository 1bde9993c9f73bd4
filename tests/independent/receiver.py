"""The four ways from a capture and an old file to the new file, and the digest that checks them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial

from . import shingles
from .coded import decode
from .content import Layout, expand, lay_out, receive_plain
from .evaluations import reconcile
from .landmarks import survivors
from .letters import Alphabet
from .manifest import (
    ByteEvaluations,
    ChunkEvaluations,
    Content,
    Landmarks,
    Manifest,
    Merges,
    Packed,
    Patch,
)
from .packed import receive_packed
from .patches import receive_patch
from .splitting import join, split
from .streams import Stream, streams
from .walk import walk
from .wire import Rejected, TooFew, plain_hash, require


class Way(Enum):
    PATCH = "patch"
    COMPRESSED = "compressed"
    SHINGLES = "shingles"
    CONTENT = "content"


@dataclass(frozen=True)
class Received:
    data: bytes
    manifest: Manifest
    way: Way


def merges_of(stream: Stream) -> bytes:
    lane = stream.lane(Merges)
    return decode(lane[0].coding, lane[1]) if lane else b""


def by_content(stream: Stream, layout: Layout | None = None) -> bytes:
    size = stream.manifest.size
    if plain := stream.lane(Content):
        return expand(*receive_plain(*plain, layout), size)
    if packed := stream.lane(Packed):
        file = expand(*receive_packed(*packed, layout), size)
        return join(file) if packed[0].split else file
    raise TooFew("no content lane")


def by_bytes(stream: Stream, old: bytes) -> bytes:
    lane, heard = next(stream.lanes(ByteEvaluations))
    theirs = reconcile(shingles.byte_elements(old, lane.length), lane.count, heard)
    ends = partial(shingles.byte_ends, length=lane.length)
    return shingles.spell(walk(theirs, merges_of(stream), ends))


def by_chunks(stream: Stream, old: bytes) -> bytes:
    manifest = stream.manifest
    lane, heard = next(stream.lanes(ChunkEvaluations))
    packed = stream.lane(Packed)
    alphabet = Alphabet(manifest.version, lane.reach, manifest.digest, lane.salt)
    own = alphabet.cut(split(old) if packed and packed[0].split else old)
    try:
        theirs = reconcile(shingles.chunk_elements(own), lane.count, heard)
    except TooFew:
        if not (landmarks := stream.lane(Landmarks)):
            raise
        kept = survivors(own, lane.count, landmarks[1])
        theirs = reconcile(shingles.chunk_elements(kept), lane.count, heard)
    elements = walk(theirs, merges_of(stream), shingles.chunk_ends)
    descriptions = [shingles.description(element) for element in elements]
    require(sum(map(alphabet.length, descriptions)) == manifest.size, "the lengths do not add up")
    return by_content(stream, lay_out(descriptions, alphabet, own))


def attempts(stream: Stream, old: bytes) -> Iterator[tuple[Way, Callable[[], bytes]]]:
    size = stream.manifest.size
    if size == 0:
        yield Way.CONTENT, bytes
    for lane, heard in stream.lanes(Patch):
        if not lane.base_hash:
            yield Way.COMPRESSED, partial(receive_patch, lane, heard, b"", size)
        elif lane.base_hash == plain_hash(old)[:16]:
            yield Way.PATCH, partial(receive_patch, lane, heard, old, size)
    if stream.lane(ByteEvaluations):
        yield Way.SHINGLES, partial(by_bytes, stream, old)
    if stream.lane(ChunkEvaluations) and old:
        yield Way.SHINGLES, partial(by_chunks, stream, old)
    yield Way.CONTENT, partial(by_content, stream)


def receive(
    capture: bytes,
    old: bytes = b"",
    *,
    way: Way | None = None,
    key: bytes = b"",
    channel: bytes = b"",
    trusted: Sequence[bytes] = (),
) -> Received:
    """The first file that matches its digest, by `way` or else by any."""
    shortfalls = []
    for stream in streams(capture, key, channel, trusted):
        for tried, attempt in attempts(stream, old):
            if way not in (None, tried):
                continue
            try:
                file = attempt()
            except TooFew as shortfall:
                shortfalls.append(f"{tried.value}: {shortfall}")
                continue
            if plain_hash(file) != stream.manifest.digest:
                raise Rejected(f"{tried.value}: the file's hash is not the digest")
            return Received(file, stream.manifest, tried)
    raise TooFew("; ".join(shortfalls) or "no lane for that way")
