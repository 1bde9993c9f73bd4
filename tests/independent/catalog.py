"""Reads a live tree's catalog, and the recent files that it lists (trees.md, "Live trees")."""

from dataclasses import dataclass

from .tree import Entry, Tree, read_index
from .wire import Reader, plain_hash, require


@dataclass(frozen=True)
class Listed:
    entry: Entry
    digest: bytes
    recent: bool


@dataclass(frozen=True)
class Catalog:
    tree: Tree
    has_base: bool
    files: list[Listed]
    """Those that are not empty."""


def read_flag(reader: Reader) -> bool:
    flag = reader.fixed(1)
    require(flag <= 1, "a catalog's flag is neither 0 nor 1")
    return flag == 1


def read_catalog(string: bytes) -> Catalog:
    reader = Reader(string)
    tree, has_base = read_index(reader), not read_flag(reader)
    files = [Listed(file, reader.take(32), read_flag(reader)) for file in tree.files() if file.size]
    require(not reader.left(), "the catalog is too long")
    return Catalog(tree, has_base, files)


def read_recent(catalog: Catalog, string: bytes) -> dict[bytes, bytes]:
    """The contents in the recent stream's string, by their hashes."""
    reader, contents = Reader(string), dict[bytes, bytes]()
    for file in catalog.files:
        if file.recent and file.digest not in contents:
            contents[file.digest] = reader.take(file.entry.size)
            require(plain_hash(contents[file.digest]) == file.digest, "a recent file is wrong")
    require(not reader.left(), "the recent string is too long")
    return contents
