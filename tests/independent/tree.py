"""Reads the string that stands for a directory (trees.md, "The string")."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum

from .metadata import Metadata, read_metadata
from .tree_notation import counted, number
from .wire import Reader, is_utf8, require, unzigzag

HAS_TIMES, HAS_NANOS, HAS_EXTRA = 0x01, 0x08, 0x10
RESERVED_NAME = re.compile(rb"\..*\.shinglecast-.*", re.IGNORECASE | re.DOTALL)


class Kind(Enum):
    FILE = 1
    DIRECTORY = 2
    LINK = 3
    LEAVE_ALONE = 4


@dataclass
class Entry:
    path: bytes
    kind: Kind
    mode: int | None = None
    nanoseconds: int | None = None
    """Since 1970."""
    size: int = 0
    data: bytes = b""
    """A file's content, or a link's target."""
    metadata: Metadata = field(default_factory=Metadata)


@dataclass
class Tree:
    times: bool
    patterns: list[bytes]
    entries: list[Entry]
    metadata: Metadata = field(default_factory=Metadata)
    """Of the root."""

    def files(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind is Kind.FILE]


def read_fields(reader: Reader, tag: int, path: bytes, times: bool) -> Entry:
    require(1 <= tag & ~(HAS_NANOS | HAS_EXTRA) <= 4, "an unknown tag")
    entry = Entry(path, Kind(tag & 0x07))
    if entry.kind in (Kind.FILE, Kind.DIRECTORY):
        entry.mode = number(reader)
        require(entry.mode & ~0o1777 == 0, "a mode with other bits")
    if entry.kind is Kind.FILE:
        entry.size = number(reader)
    if entry.kind is Kind.LINK:
        entry.data = counted(reader)
        require(entry.data and 0 not in entry.data, "a target is empty or holds NUL")
    if times and entry.kind is not Kind.LEAVE_ALONE:
        entry.nanoseconds = unzigzag(number(reader)) * 10**9
        if tag & HAS_NANOS:
            nanos = reader.fixed(4)
            require(1 <= nanos < 10**9, "nanos are out of range")
            entry.nanoseconds += nanos
    else:
        require(not tag & HAS_NANOS, "nanos without a time")
    if tag & HAS_EXTRA:
        entry.metadata = read_metadata(counted(reader))
    return entry


def read_directory(reader: Reader, prefix: bytes, times: bool) -> Iterator[Entry]:
    last = b""
    while tag := reader.fixed(1):
        name = counted(reader)
        require(name > last, "a name is empty, or out of order")
        require(name not in (b".", b"..") and b"/" not in name and 0 not in name, "a bad name")
        require(not RESERVED_NAME.fullmatch(name), "a reserved name")
        entry = read_fields(reader, tag, prefix + name, times)
        yield entry
        if entry.kind is Kind.DIRECTORY:
            yield from read_directory(reader, entry.path + b"/", times)
        last = name


def read_index(reader: Reader) -> Tree:
    """The tree, without its files' contents."""
    require(reader.take(4) == b"tree", "not a directory's string")
    flags = reader.fixed(1)
    require(flags & ~(HAS_TIMES | HAS_EXTRA) == 0, "an unknown flag")
    *patterns, unended = counted(reader).split(b"\0")
    require(not unended and all(map(is_utf8, patterns)), "the patterns are not text")
    root = read_metadata(counted(reader)) if flags & HAS_EXTRA else Metadata()
    times = bool(flags & HAS_TIMES)
    return Tree(times, patterns, list(read_directory(reader, b"", times)), root)


def read_tree(string: bytes) -> Tree:
    reader = Reader(string)
    tree = read_index(reader)
    for entry in tree.files():
        entry.data = reader.take(entry.size)
    require(not reader.left(), "the sizes do not add up to the rest of the string")
    return tree
