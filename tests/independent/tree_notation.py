"""The notation of trees.md: numbers in their shortest form, and counted bytes."""

from .wire import Reader, require


def number(reader: Reader) -> int:
    start = reader.at
    value = reader.varint(10)
    shortest = reader.at == start + 1 or reader.data[reader.at - 1] != 0
    require(shortest and value < 2**64, "a number is too large, or not in its shortest form")
    return value


def counted(reader: Reader) -> bytes:
    return reader.take(number(reader))
