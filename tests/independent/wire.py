"""The notation of stream.md: integers, varints, hashes, and the ways to fail."""

import sys
from array import array

from blake3 import blake3

ODD = 0x9E3779B97F4A7C15
MASK64 = 2**64 - 1


class Rejected(Exception):
    """The bytes break a rule of the format."""


class NeedsUpgrade(Rejected):
    """Something essential is of a later release."""


class TooFew(Exception):
    """The packets heard are not enough."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Rejected(complaint)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def ceil_log2(n: int) -> int:
    return (n - 1).bit_length()


def integer(data: bytes | bytearray) -> int:
    return int.from_bytes(data, "little")


def integers(code: str, data: bytes) -> "array[int]":
    """A row of little-endian integers, of the size that `array` has for this code."""
    row = array(code, data)
    if sys.byteorder == "big":
        row.byteswap()
    return row


def word_at(data: bytes | bytearray, at: int) -> int:
    return integer(data[at : at + 4])


def put_word(data: bytearray, at: int, value: int) -> int:
    """Writes the value's low 4 bytes, and gives them as a number."""
    data[at : at + 4] = (value % 2**32).to_bytes(4, "little")
    return value % 2**32


def unzigzag(number: int) -> int:
    """0, 1, 2, 3 and so on stand for 0, −1, 1, −2."""
    return -(number + 1) // 2 if number % 2 else number // 2


def is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def plain_hash(data: bytes) -> bytes:
    return blake3(data).digest()


def keyed_hash(key: bytes, data: bytes) -> bytes:
    return blake3(data, key=key).digest()


def derive_key(label: str, material: bytes, length: int = 32) -> bytes:
    return blake3(material, derive_key_context=label).digest(length)


class Reader:
    """Takes fields from the front of some bytes."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, count: int) -> bytes:
        require(count <= self.left(), "a field is cut short")
        self.at += count
        return self.data[self.at - count : self.at]

    def rest(self) -> bytes:
        return self.take(self.left())

    def fixed(self, size: int) -> int:
        return integer(self.take(size))

    def varint(self, most: int = 8) -> int:
        value = 0
        for place in range(most):
            byte = self.fixed(1)
            value |= (byte & 0x7F) << (7 * place)
            if byte < 0x80:
                return value
        raise Rejected("a varint is too long")


def varint(value: int) -> bytes:
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value])
