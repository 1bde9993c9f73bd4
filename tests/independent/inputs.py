"""The seeded files that the test vectors were made from, as in tests/common/mod.rs."""

from blake3 import blake3


def random(seed: int, length: int) -> bytes:
    return blake3(seed.to_bytes(8, "little")).digest(length)


def parts(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def edited(file: bytes, count: int, seed: int) -> bytes:
    step = len(file) // count
    new = b""
    for i, noise in enumerate(parts(random(seed, 32 * count), 32)):
        part = file[i * step : (i + 1) * step]
        at = int.from_bytes(noise[:2], "little") * max(0, step - 20) // 65536
        new += part[:at] + noise[2 : 4 + noise[2] % 28] + part[at + 20 :]
    return new + file[count * step :]


def interleaved_repeats(seed: int, phrases: int) -> bytes:
    book = parts(random(seed, 8 * 4000), 4000)
    return b"".join(book[choice % 8] for choice in random(seed + 1, phrases))


def text(seed: int, lines: int) -> bytes:
    readings = enumerate(parts(random(seed, 2 * lines), 2))
    return b"".join(b"%08d sensor %d reads %d units\n" % (n, a % 8, b) for n, (a, b) in readings)


def program(seed: int, functions: int, growth: int) -> bytes:
    code = bytearray(text(seed, 100) + b"\x90" * growth)
    for noise in parts(random(seed, 48 * functions), 12):
        for byte in noise[1:]:
            code += bytes([0x48, 0x89, 0xC0 | byte % 8])
        distance = 64 * (noise[0] % 32) - (len(code) + 5)
        code += b"\xe8" + distance.to_bytes(4, "little", signed=True)
    return bytes(code)


def words(*values: int) -> bytes:
    return b"".join((value % 2**32).to_bytes(4, "little") for value in values)


def library(is_arm: bool, functions: int) -> bytes:
    """An ELF library in which no function has grown."""
    code, relocations, frames = b"", b"", words(12, 0, 1, 2)
    for number, noise in enumerate(parts(random(1, 16 * functions), 16)):
        at, callee = 4096 + 64 * number, 4096 + 64 * (noise[0] * noise[1] % functions)
        data = 4096 + 64 * functions + 8 * (noise[2] * noise[3] % functions)
        if is_arm:
            pages = (data >> 12) - ((at + 4) >> 12)
            call = 0x9400_0000 | (callee - at) % 2**28 >> 2
            adrp = 0x9000_0001 | pages >> 2 << 5 | pages % 4 << 29
            code += words(call, adrp, 0x1400_0002, 0xF940_0020 | data % 4096 // 8 << 10)
        else:
            code += words(0xE890_9090, callee - (at + 8), 0x058D_4890, data - (at + 16))
        plain = 0xAA00_03E0 if is_arm else 0x90C0_8948
        code += words(*(plain + (byte % 8 << 16) for byte in noise[4:]))
        relocations += words(data + 8, 0, 8, 0, at, 0)
        frames += words(16, len(frames) + 4, at - (len(frames) + 8), 64, 0)
    sections = [(0, 1, 6, code), (0, 4, 2, relocations), (1, 1, 2, frames)]
    sections.append((0, 3, 0, b"\0.eh_frame\0"))
    file = words(0x464C_457F, 0x01_0102, 0, 0, (183 if is_arm else 62) << 16 | 3)
    file += words(1, 0, 0, 0, 0, 64, 0, 0, 64, 64 << 16, 3 << 16 | 4)
    offset = 4096
    for name, kind, flags, body in sections:
        file += words(name, kind, flags, 0, offset, 0, offset, 0, len(body)) + bytes(28)
        offset += len(body)
    return file.ljust(4096, b"\0") + b"".join(section[3] for section in sections)
