"""Has zlib check each deflate stream that any test closes."""

import zlib

import pytest

from . import archives
from .deflate import Opened, close_stream


@pytest.fixture(autouse=True)
def closed(monkeypatch: pytest.MonkeyPatch) -> list[Opened]:
    """The streams closed so far. In each of them, zlib has found the text."""
    seen = []

    def close_and_check(opened: Opened) -> bytes:
        stream, inflater = close_stream(opened), zlib.decompressobj(-15)
        assert inflater.decompress(stream) == opened.text
        assert inflater.eof and not inflater.unused_data
        seen.append(opened)
        return stream

    monkeypatch.setattr(archives, "close_stream", close_and_check)
    return seen
