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
