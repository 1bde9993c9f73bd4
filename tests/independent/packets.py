"""Finds packets in a byte stream, checks their tags and decrypts them (stream.md, "Packets")."""

from collections.abc import Iterator
from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV

from .wire import Reader, Rejected, derive_key, integer, keyed_hash, require

MAGIC = 0xD5


@dataclass(frozen=True)
class Header:
    """What the packets of one stream agree in."""

    version: int
    size: int
    hint: int
    stream_id: bytes
    symbol_size: int
    symbol_count: int


@dataclass(frozen=True)
class Packet:
    header: Header
    sequence: int
    manifest_symbol: bytes
    lanes: bytes
    """With the padding that follows them."""


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ (0x107 if crc & 0x80 else 0)
    return crc


def frames(capture: bytes, key: bytes) -> Iterator[bytes]:
    """Every packet with a right tag, of any version."""
    tag_key = derive_key("shinglecast packet tag", key)
    at = 0
    while (at := capture.find(MAGIC, at)) >= 0 and at + 64 <= len(capture):
        version, size = capture[at + 1], integer(capture[at + 2 : at + 4])
        framed = crc8(capture[at : at + 4]) == capture[at + 4]
        if framed and 1 <= version <= 15 and 64 <= size <= 65_000:
            frame = capture[at : at + size]
            if len(frame) == size and keyed_hash(tag_key, frame[:-8])[:8] == frame[-8:]:
                yield frame
                at += size
                continue
        at += 1


def decrypt(frame: bytes, key: bytes) -> bytes:
    cipher = AESGCMSIV(derive_key("shinglecast 2 encryption", key))
    try:
        return cipher.decrypt(frame[6:14] + bytes(4), frame[15:-8], frame[:15])
    except InvalidTag:
        raise Rejected("a wrong cipher's tag") from None


def parse(frame: bytes, key: bytes) -> Packet:
    version = frame[1]
    require(version in (1, 2, 3), f"format version {version}")
    encrypted = version >= 2 and frame[14] == 0
    body = Reader(decrypt(frame, key) if encrypted else frame[5:10] + frame[14:-8])
    header = Header(version, len(frame), body.fixed(1), body.take(4), body.fixed(1), body.fixed(1))
    require(header.symbol_size and header.symbol_count, "M or N of 0")
    return Packet(header, integer(frame[10:14]), body.take(header.symbol_size), body.rest())


def packets(capture: bytes, key: bytes) -> Iterator[Packet]:
    for frame in frames(capture, key):
        try:
            yield parse(frame, key)
        except Rejected:
            continue
