"""Receives a patch lane's zstd frame, and applies it to its base (stream.md, "Patches")."""

import zstandard

from .coded import Heard, decode
from .manifest import Patch
from .wire import Rejected, plain_hash, require


def receive_patch(lane: Patch, heard: Heard, base: bytes, size: int) -> bytes:
    frame = decode(lane.coding, heard)
    require(plain_hash(frame)[:4] == lane.frame_hash, "the frame's hash is not the record's")
    prefix = zstandard.ZstdCompressionDict(base, dict_type=zstandard.DICT_TYPE_RAWCONTENT)
    try:
        require(zstandard.frame_content_size(frame) == size, "the frame states another size")
        return zstandard.ZstdDecompressor(prefix, max_window_size=2**31).decompress(frame)
    except zstandard.ZstdError as error:
        raise Rejected(f"the frame does not decompress: {error}") from None
