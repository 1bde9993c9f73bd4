#!/usr/bin/env python3
"""Measures bytes, time and memory on random files, by size and by the share that is changed.

Needs cargo, GNU time, and 1 GB of temporary space. --plot needs matplotlib.
"""

import argparse
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from running import PACKET, table, typical

SIZES = [2_500_000, 25_000_000, 100_000_000]
SWEPT = 25_000_000
SHARES = [0.00001, 0.0001, 0.001, 0.01, 0.03, 0.1, 0.3, 1.0]
EDIT_SIZES = [16, 256, 65_536]


def noise(seed: int, size: int) -> bytearray:
    dice, data = random.Random(seed), bytearray()
    while len(data) < size:
        data += dice.randbytes(min(size - len(data), 1 << 24))
    return data


def edited(data: bytearray, edits: int, length: int) -> bytearray:
    """A copy in which each of `edits` equal parts has `length` bytes overwritten."""
    dice, copy, part = random.Random(edits), data.copy(), len(data) // edits
    for start in range(0, edits * part, part):
        at = start + dice.randint(0, max(part - length, 0))
        copy[at : at + length] = dice.randbytes(length)
    return copy


def by_size(old: Path, new: Path) -> Iterator[list[object]]:
    for size in SIZES:
        data = noise(1, size)
        new.write_bytes(data)
        for holding in ("one edit", "nothing", "unrelated"):
            if holding != "nothing":
                old.write_bytes(edited(data, 1, 16) if holding == "one edit" else noise(2, size))
            run = typical(None if holding == "nothing" else old, new)
            packets = f"{run.heard // PACKET} packets"
            heard = packets if holding == "one edit" else f"{run.heard / size:.2f} × file"
            costs = [f"{run.seconds:.2f}", run.sender_mb, run.receiver_mb]
            yield [f"{size / 1e6:,.4g} MB", holding, heard, *costs]


def by_edits(old: Path, new: Path) -> Iterator[list[object]]:
    data = noise(1, SWEPT)
    new.write_bytes(data)
    for edits in (10, 100, 1000, 10_000, 100_000):
        old.write_bytes(edited(data, edits, 16))
        run = typical(old, new)
        yield [edits, run.heard, f"{run.seconds:.2f}", run.receiver_mb]


def plot(old: Path, new: Path, picture: Path) -> None:
    from matplotlib import pyplot, ticker

    data = noise(1, SWEPT)
    new.write_bytes(data)
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "shinglecast"})
    figure, axes = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
    for length in EDIT_SIZES:
        counts = sorted({max(int(share * SWEPT) // length, 1) for share in SHARES})
        heard = []
        for edits in counts:
            old.write_bytes(edited(data, edits, length))
            heard.append(typical(old, new, 1).heard)
        changed = [100 * edits * length / SWEPT for edits in counts]
        axes.loglog(changed, heard, marker="o", label=f"edits of {length:,} bytes")
    axes.loglog([0.001, 100], [SWEPT / 100_000, SWEPT], "k:", label="the changed bytes alone")
    axes.set(xlabel="share of a 25 MB random file that is changed", ylabel="heard")
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.yaxis.set_major_formatter(ticker.EngFormatter(unit="B"))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(picture, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="only draw the plot, into this file")
    picture = parser.parse_args().plot
    with tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, "old"), Path(folder, "new")
        if picture:
            return plot(old, new, picture)
        heading = ["File", "Old file", "Heard", "Seconds", "Sender MB", "Receiver MB"]
        table(heading, by_size(old, new))
        table(["Edits in 25 MB", "Bytes heard", "Seconds", "Receiver MB"], by_edits(old, new))


if __name__ == "__main__":
    main()
