#!/usr/bin/env python3
"""Measures bytes, time and memory on large random files and on a sparse image.

What each end reads and writes, scratch included, is given in multiples of the data.

Needs GNU time, and six times the largest file's data in temporary space (TMPDIR).
"""

import argparse
import os
import random
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from running import sync, table

PIECE = 1 << 20
HOLDINGS = ["one edit", "half changed", "unrelated", "nothing"]


def fill(path: Path, size: int, seeds: Sequence[int], stride: int = 1) -> None:
    """Writes noise into every `stride`th mebibyte, from each of the `seeds` in turn.

    Each is one piece of noise under another permutation of the byte values, which is quick to make.
    """
    noise = random.Random(0).randbytes(PIECE)
    with path.open("wb") as file:
        file.truncate(size)
        for turn, start in enumerate(range(0, size, stride * PIECE)):
            dice = random.Random(f"{seeds[turn % len(seeds)]} {start}")
            piece = noise[: size - start].translate(bytes(dice.sample(range(256), 256)))
            os.pwrite(file.fileno(), piece, start)


def rows(
    folder: Path, size: int, stride: int, holdings: Sequence[str], flags: Sequence[str]
) -> Iterator[list[object]]:
    old, new = folder / "old", folder / "new"
    fill(new, size, [1], stride)
    for holding in holdings:
        old.unlink(missing_ok=True)
        seeds = {"one edit": [1], "half changed": [1, 2], "unrelated": [2]}.get(holding)
        if seeds:
            fill(old, size, seeds, stride)
        if holding == "one edit":
            with old.open("r+b") as file:
                file.seek(size // (2 * stride * PIECE) * stride * PIECE + 12_345)
                file.write(b"sixteen bytes...")
        os.sync()
        run = sync(old if seeds else None, new, flags, [f"--max-size={size}"])
        name = f"{size / 1e9:.3g} GB" + (f", 1/{stride} data" if stride > 1 else "")
        traffic = (run.sender_read, run.receiver_read, run.receiver_written)
        passes = (f"{count * stride / size:.1f}" for count in traffic)
        memory = run.sender_mb, run.receiver_mb
        yield [name, holding, run.heard, f"{run.seconds:.1f}", *memory, *passes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=float, help="in bytes, such as 10e9")
    parser.add_argument("--stride", type=int, default=1, help="one mebibyte in so many has data")
    parser.add_argument("--holding", action="append", choices=HOLDINGS)
    parser.add_argument("--send", action="append", default=[], help="a flag, as in --send=-z")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        heading = ["File", "Old file", "Bytes heard", "Seconds", "Sender MB", "Receiver MB"]
        table(
            [*heading, "Sender reads", "Receiver reads", "Receiver writes"],
            rows(Path(folder), int(args.size), args.stride, args.holding or HOLDINGS, args.send),
        )


if __name__ == "__main__":
    main()
