"""Reads the `extra` of an index's header or of an entry (trees.md, "Metadata")."""

from dataclasses import dataclass, field

from .tree_notation import counted, number
from .wire import Reader, Rejected, require, unzigzag

OWNER, MODE, ATTRIBUTE, HARD_LINK, SPECIAL, TIME = range(1, 7)


@dataclass
class Metadata:
    owner: tuple[int, int] = (0, 0)
    mode: int | None = None
    attributes: dict[bytes, bytes] = field(default_factory=dict)
    hard_link: bytes | None = None
    special: tuple[int, int, int] | None = None
    """Its type, and its major and minor numbers."""
    nanoseconds: int | None = None
    """Since 1970."""


def read_field(metadata: Metadata, kind: int, body: Reader) -> None:
    if kind == OWNER:
        metadata.owner = number(body), number(body)
    elif kind == MODE:
        metadata.mode = number(body)
        require(metadata.mode < 2**12, "a mode with other bits")
    elif kind == ATTRIBUTE:
        name = counted(body)
        metadata.attributes[name] = body.rest()
    elif kind == HARD_LINK:
        metadata.hard_link = body.take(8)
    elif kind == SPECIAL:
        metadata.special = number(body), number(body), number(body)
        require(1 <= metadata.special[0] <= 3, "an unknown special file")
    elif kind == TIME:
        seconds, nanos = unzigzag(number(body)), number(body)
        require(nanos < 10**9, "nanos are out of range")
        metadata.nanoseconds = seconds * 10**9 + nanos


def read_metadata(extra: bytes) -> Metadata:
    require(len(extra) <= 2**20, "the extra fields are too long")
    reader, metadata = Reader(extra), Metadata()
    try:
        while reader.left():
            read_field(metadata, reader.fixed(1), Reader(counted(reader)))
    except Rejected:
        return Metadata()
    return metadata
