"""Turns a lane's repair symbols, and what is known already, into data (stream.md, "Coded data")."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from raptorq import Decoder  # type: ignore[import-untyped]

from .wire import MASK64, ODD, TooFew, ceil_div, require

MOST_SYMBOLS = 56_403

Heard = dict[int, bytes]
"""One lane's bytes, by the packet's sequence number."""

Known = Iterable[tuple[int, bytes]]
"""Stretches of the data, each with its offset."""


@dataclass(frozen=True)
class Coding:
    length: int
    symbol_size: int
    blocks: int
    per_packet: int

    def __post_init__(self) -> None:
        require(self.symbol_size and self.blocks and self.per_packet, "T, Z or S of 0")
        require(self.blocks <= 2**20 and self.symbol_size * self.blocks <= 2**28, "Z is too large")
        require(self.source_symbols <= MOST_SYMBOLS, "K is too large")

    @property
    def source_symbols(self) -> int:
        return max(1, ceil_div(self.length, self.symbol_size * self.blocks))

    @property
    def width(self) -> int:
        return self.symbol_size * self.per_packet

    def place(self, slot: int) -> tuple[int, int]:
        """The block and the ESI of a repair symbol."""
        round_ = slot // self.blocks
        epoch = round_ // self.per_packet if self.per_packet >= self.blocks else round_
        m = epoch * ODD & MASK64
        block = (slot + (((m ^ (m >> 32)) * ODD & MASK64) >> 32)) % self.blocks
        return block, self.source_symbols + round_ % 16_711_661


def fewest_blocks(length: int, symbol_size: int) -> int:
    require(symbol_size, "T of 0")
    return max(1, ceil_div(length, MOST_SYMBOLS * symbol_size))


def slots(heard: Heard, size: int, per_packet: int) -> Iterator[tuple[int, bytes]]:
    """The items of `size` bytes in a lane, each with its number q·S + j."""
    for sequence, lane in heard.items():
        for j in range(per_packet):
            yield sequence * per_packet + j, lane[j * size : (j + 1) * size]


def by_layer(heard: Heard, layers: Iterable[Coding]) -> Iterator[Heard]:
    """Each layer's part of a lane."""
    start = 0
    for layer in layers:
        yield {sequence: lane[start : start + layer.width] for sequence, lane in heard.items()}
        start += layer.width


def solve_block(symbols: dict[int, bytes], count: int, size: int) -> list[bytes]:
    """The source symbols of one RaptorQ block, from symbols by ESI.

    The library picks its own alignment and sub-blocks for symbols of 64 bytes or more. RaptorQ
    treats each byte of a symbol alike, so narrower columns are solved one after the other.
    """
    source = [b""] * count
    for left in range(0, size, 63):
        width = min(63, size - left)
        decoder = Decoder.with_defaults(count * width, width)
        for esi, symbol in symbols.items():
            column = decoder.decode(esi.to_bytes(4, "big") + symbol[left : left + width])
            if column is not None:
                break
        else:
            raise TooFew(f"{len(symbols)} symbols for a block of {count}")
        source = [part + column[n * width : (n + 1) * width] for n, part in enumerate(source)]
    return source


def decode(coding: Coding, heard: Heard, known: Known = ()) -> bytes:
    size, blocks, count = coding.symbol_size, coding.blocks, coding.source_symbols
    data = bytearray(count * blocks * size)
    lacking = bytearray(b"\1" * coding.length)
    for offset, part in known:
        require(offset + len(part) <= coding.length, "known bytes lie beyond the data")
        data[offset : offset + len(part)] = part
        lacking[offset : offset + len(part)] = bytes(len(part))

    symbols: list[dict[int, bytes]] = [{} for _ in range(blocks)]
    for n in range(count * blocks):
        if 1 not in lacking[n * size : (n + 1) * size]:
            symbols[n % blocks][n // blocks] = bytes(data[n * size : (n + 1) * size])
    unsolved = [block for block in range(blocks) if len(symbols[block]) < count]
    for slot, symbol in slots(heard, size, coding.per_packet):
        block, esi = coding.place(slot)
        symbols[block][esi] = symbol

    for block in unsolved:
        for esi, symbol in enumerate(solve_block(symbols[block], count, size)):
            n = esi * blocks + block
            data[n * size : (n + 1) * size] = symbol
    return bytes(data[: coding.length])
