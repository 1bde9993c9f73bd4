"""Puts a live tree together from its catalog and the files by their hashes (trees.md)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from .catalog import Catalog, read_catalog, read_recent
from .manifest import Manifest, Part
from .receiver import receive_any
from .streams import Stream, held_channel, newest, streams
from .tree import Tree, read_tree
from .wire import Rejected, TooFew, plain_hash, require

Contents = dict[bytes, bytes]
"""Files' contents, by their hashes."""


@dataclass(frozen=True)
class Mirrored:
    tree: Tree
    manifest: Manifest
    """The catalog's, which names the version."""
    used: list[Manifest]
    """Of the other streams that gave a file."""


def by_hash(tree: Tree) -> Contents:
    return {plain_hash(file.data): file.data for file in tree.files()}


def offers(
    found: list[Stream], catalog: Catalog, serial: int, own: Tree
) -> Iterator[tuple[Manifest, Contents]]:
    """What the version's recent stream holds, and then each base, as far as they can be had."""
    of_version = (s for s in found if any(serial == other for _, other in s.heard_as))
    recent = [stream for stream in of_version if stream.manifest.part is Part.RECENT]
    paths = {file.entry.path for file in catalog.files if file.recent}
    with suppress(TooFew):
        received = receive_any(recent, b"".join(f.data for f in own.files() if f.path in paths))
        yield received.manifest, read_recent(catalog, received.data)
    for base in (s for s in found if s.manifest.part in (Part.BASE, Part.EXACT_BASE)):
        with suppress(TooFew):
            received = receive_any([base], b"".join(file.data for file in own.files()))
            yield received.manifest, by_hash(read_tree(received.data))


def receive_live(
    capture: bytes,
    own: Tree | None = None,
    *,
    key: bytes = b"",
    channel: bytes = b"",
    trusted: Sequence[bytes] = (),
    held: bool = False,
) -> Mirrored:
    """The newest version, or else the held one, for a receiver that has the files of `own`."""
    own, found = own or Tree(False, [], []), streams(capture, key, channel, trusted)
    catalogs = [stream for stream in found if stream.manifest.part is Part.CATALOG]
    received = receive_any(newest(catalogs, held_channel(channel) if held else channel), b"")
    catalog, contents, used = read_catalog(received.data), by_hash(own), []

    more = offers(found, catalog, received.manifest.serial, own)
    while lacking := [file for file in catalog.files if file.digest not in contents]:
        if not (offer := next(more, None)):
            lost = [file for file in lacking if not file.recent and not catalog.has_base]
            path = (lost or lacking)[0].entry.path
            raise Rejected(f"{path!r} is not sent") if lost else TooFew(f"{path!r} is lacking")
        if any(file.digest in offer[1] for file in lacking):
            used.append(offer[0])
            contents |= offer[1]
    for file in catalog.files:
        file.entry.data = contents[file.digest]
        require(len(file.entry.data) == file.entry.size, "a file's size is not the catalog's")
    return Mirrored(catalog.tree, received.manifest, used)
