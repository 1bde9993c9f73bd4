"""Puts the targets of a piece's lists back into its code (pieces.md, "Programs")."""

from .splitting import REFERENCE, kind_of
from .wire import Reader, put_word, require, unzigzag, word_at


class TargetList:
    def __init__(self, marks: bytes, steps: bytes, gaps: bytes) -> None:
        self.marks, self.steps = Reader(marks), Reader(steps)
        self.targets: list[int] = []
        reader, target = Reader(gaps), 0
        while reader.left():
            target += reader.varint()
            self.targets.append(target)
        self.given: list[int] = []
        self.last = 0

    def ask(self) -> int | None:
        """None if the operand stays."""
        mark = self.marks.varint()
        if mark == 0:
            return None
        if mark == 1:
            self.last += unzigzag(self.steps.varint())
            require(0 <= self.last < len(self.targets), "no target has that rank")
            self.given.append(self.targets[self.last])
        else:
            require(mark - 1 <= len(self.given), "a mark reaches before the first target")
            self.given.append(self.given[1 - mark])
        return self.given[-1]


def join_x86(code: bytes, lists: list[TargetList]) -> bytes:
    out = bytearray(code[:2])
    for at in range(2, len(code)):
        out.append(code[at])
        kind = kind_of(code[at - 2], code[at - 1], code[at])
        if kind is not None and (target := lists[int(kind == REFERENCE)].ask()) is not None:
            put_word(out, len(out), target - 2**31 - len(out))
    return bytes(out)


def is_adrp(word: int) -> bool:
    return word & 0x9F00_0000 == 0x9000_0000


def scale_of(word: int) -> int | None:
    if word & 0xFFC0_0000 == 0x9100_0000:
        return 0
    if word & 0xFF80_0000 == 0x3D80_0000:
        return 4
    return word >> 30 if word & 0x3B00_0000 == 0x3900_0000 else None


def partner_of(words: list[int], i: int) -> tuple[int, int] | None:
    """Its number and its scale."""
    register = words[i] % 32
    for j, word in enumerate(words[i + 1 : i + 5], i + 1):
        if (scale := scale_of(word)) is not None and (word >> 5) % 32 == register:
            return j, scale
        if is_adrp(word) and word % 32 == register:
            break
    return None


def with_field(word: int, lowest: int, bits: int, value: int) -> int:
    mask = (1 << bits) - 1 << lowest
    return word & ~mask | value << lowest & mask


def join_arm64(code: bytes, lists: list[TargetList], first: int) -> bytes:
    words = [word_at(code, at) for at in range(0, len(code) - 3, 4)]
    for i, word in enumerate(words):
        if word & 0x7C00_0000 == 0x1400_0000:
            if (target := lists[0].ask()) is not None:
                words[i] = with_field(word, 0, 26, target - i - 2**25)
        elif is_adrp(word):
            partner = partner_of(words, i)
            if (target := lists[1 if partner else 2].ask()) is None:
                continue
            if partner:
                j, scale = partner
                words[j] = with_field(words[j], 10, 12 - scale, target >> scale)
                target >>= 12
            pages = target - (i + first) // 1024 - 2**20
            words[i] = with_field(with_field(word, 29, 2, pages), 5, 19, pages >> 2)
    return b"".join(word.to_bytes(4, "little") for word in words) + code[4 * len(words) :]
