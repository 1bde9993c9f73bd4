"""Closes the pieces of archives (pieces.md, "Archives")."""

from collections.abc import Iterator

from .deflate import Opened, close_stream
from .predictor import Model
from .wire import Reader, Rejected, require
from .zips import ZipHeaders

RAW, DEFLATE, LOCAL_HEADER, CENTRAL_HEADER = range(4)


def pieces(string: bytes) -> Iterator[bytes | Opened]:
    """Each piece's bytes, or a deflate stream that is still to be closed."""
    reader, headers = Reader(string), ZipHeaders()
    while reader.left():
        kind = reader.fixed(1)
        if kind == RAW:
            yield reader.take(reader.varint())
        elif kind == DEFLATE:
            model = Model(*(reader.varint() for _ in range(7)))
            lengths = [reader.varint() for _ in range(3)]
            yield Opened(model, *map(reader.take, lengths))
        elif kind == LOCAL_HEADER:
            yield headers.local(reader)
        elif kind == CENTRAL_HEADER:
            yield headers.central(reader)
        else:
            raise Rejected("a piece of an unknown kind")


def close_archives(string: bytes, size: int) -> bytes:
    file = bytearray()
    for piece in pieces(string):
        file += close_stream(piece) if isinstance(piece, Opened) else piece
        require(len(file) <= size, "the pieces give more than the file")
    require(len(file) == size, "the pieces give less than the file")
    return bytes(file)
