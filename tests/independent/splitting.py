"""Moves the operands of x86 code to lists, and back (packing.md, "Splitting")."""

from .wire import Reader, integer

CALL, REFERENCE, JUMP = range(3)
BEFORE_REFERENCE = {0x39, 0x3B, *range(0x80, 0x8E), 0xC6, 0xC7, 0xF6, 0xFF}


def kind_of(two_before: int, one_before: int, byte: int) -> int | None:
    if byte in (0xE8, 0xE9):
        return CALL if byte == 0xE8 else JUMP
    if byte & 0xC7 == 0x05 and (two_before == 0x0F or one_before in BEFORE_REFERENCE):
        return REFERENCE
    return None


class Scanner:
    """What splitting and joining both keep track of."""

    def __init__(self) -> None:
        self.behind = (0, 0)
        self.lists: list[list[int]] = [[], [], []]
        """By kind, where each waiting operand lies in the joined file."""
        self.first = self.last = 0

    def kind(self, byte: int) -> int | None:
        kind = kind_of(*self.behind, byte)
        self.behind = (self.behind[1], byte) if kind is None else (0, 0)
        return kind

    def wait(self, kind: int, at: int) -> None:
        self.last = at + 4
        if not any(self.lists):
            self.first = self.last
        self.lists[kind].append(at)

    def due(self, at: int, size: int) -> list[tuple[int, int]]:
        """The kind and place of each operand that is listed here."""
        if at < size and at < self.first + 2**23 and at < self.last + 4096:
            return []
        lists, self.lists = self.lists, [[], [], []]
        return [(kind, place) for kind, places in enumerate(lists) for place in places]


def stays(top_byte: int) -> bool:
    return 0x08 <= top_byte <= 0xF7


def split(file: bytes) -> bytes:
    out, scanner, target = bytearray(), Scanner(), [0, 0]
    at = 0
    while at < len(file):
        out.append(file[at])
        kind = scanner.kind(file[at])
        at += 1
        if kind is not None and at + 4 <= len(file):
            out.append(file[at + 3])
            if stays(file[at + 3]):
                out += file[at : at + 3]
            else:
                scanner.wait(kind, at)
            at += 4
        for kind, place in scanner.due(at, len(file)):
            value = integer(file[place : place + 3])
            if kind != JUMP:
                value, target[kind] = value + place - target[kind], value + place
            out += (value % 2**24).to_bytes(3, "little")
    return bytes(out)


def join(data: bytes) -> bytes:
    file, scanner, target = bytearray(), Scanner(), [0, 0]
    reader = Reader(data)
    while len(file) < len(data):
        file += reader.take(1)
        kind = scanner.kind(file[-1])
        if kind is not None and len(file) + 4 <= len(data):
            top_byte = reader.fixed(1)
            if stays(top_byte):
                file += reader.take(3)
            else:
                scanner.wait(kind, len(file))
                file += bytes(3)
            file.append(top_byte)
        for kind, place in scanner.due(len(file), len(data)):
            value = reader.fixed(3)
            if kind != JUMP:
                target[kind] += value
                value = target[kind] - place
            file[place : place + 3] = (value % 2**24).to_bytes(3, "little")
    return bytes(file)
