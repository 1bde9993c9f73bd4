#!/usr/bin/env python3
"""Prints what shinglecast and rsync need for real pairs of releases, or for scenes made of them.

Needs cargo, pip, npm, tar, mke2fs, rsync, zstd and GNU time.
"""

import argparse
import functools
import json
import random
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import corpus
import scenes
from corpus import Pair
from running import PACKET, ROOT, binary, sync, table, typical


def rsync(pair: Pair, *flags: str) -> tuple[int, float]:
    """The bytes in both directions, and the seconds, of a local delta transfer."""
    with tempfile.TemporaryDirectory() as folder:
        target, source, how = Path(folder, "target"), str(pair.new), ["--ignore-times"]
        subprocess.run(["cp", "-a", pair.old, target], check=True)
        if pair.new.is_dir():
            source, how = f"{source}/", ["-a", "--delete", "--checksum"]
        command = ["rsync", *how, "--no-whole-file", "--stats", "--no-h", *flags]
        began = time.perf_counter()
        report = subprocess.check_output([*command, source, str(target)], text=True)
        seconds = time.perf_counter() - began
    totals = (line for line in report.splitlines() if line.startswith("Total bytes"))
    return sum(int(line.split()[-1]) for line in totals), seconds


@functools.cache
def zstd(new: Path, base: Path | None = None) -> int:
    way = [f"--patch-from={base}"] if base else ["--long=27", "-T0"]
    done = subprocess.run(["zstd", "-19", "--stdout", *way, new], capture_output=True, check=True)
    return len(done.stdout)


def compare(pairs: list[Pair], runs: int) -> None:
    sizes, costs, ratios = [], [], []
    for pair in pairs:
        ways = [[], ["-z"], ["--best"], ["--best", f"--tune-from={pair.old}"]]
        ours = [typical(pair.old, pair.new, runs, flags) for flags in ways]
        theirs, _ = rsync(pair, "--compress", "--compress-choice=zstd")
        size, newcomer = scenes.size(pair.new), sync(None, pair.new, ["--best"]).heard
        plain, _, best, _ = ours
        seconds = statistics.median(rsync(pair)[1] for _ in range(runs))
        times = [plain.seconds, best.seconds]
        heard = [way.heard for way in ours]
        ratios.append(
            [*(n / theirs for n in heard), newcomer / size, *(n / seconds for n in times)]
        )
        sizes.append([pair.name, size, theirs, *heard, newcomer])
        shown = [f"{one:.2f}" for one in (seconds, *times)]
        costs.append([pair.name, *shown, best.sender_mb, best.receiver_mb])
    means = [f"**{statistics.geometric_mean(column):.2f}**" for column in zip(*ratios, strict=True)]
    heading = ["Pair", "Size", "`rsync -z`", "No flag", "`-z`", "`--best`", "Tuned", "No old file"]
    table(heading, [*sizes, ["**Mean**", "", "**1**", *means[:5]]])
    heading = ["Pair", "rsync, s", "No flag, s", "`--best`, s", "Sender MB", "Receiver MB"]
    table(heading, [*costs, ["**Mean**", "**1**", *means[5:], "", ""]])


def heard_of(stream: bytes, held: Path, new: Path) -> int:
    """The bytes of `stream` that a receiver needs to get from `held` to `new`, which is checked."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        receive = [binary(), "receive", str(out), f"--old={held}", "--json"]
        report = subprocess.run(receive, input=stream, capture_output=True, check=True).stdout
        subprocess.run(["cmp", out, new], check=True)
    return int(json.loads(report)["bytes_heard"])


def with_patch_lanes(pair: Pair) -> list[object]:
    """What three receivers hear of one stream, and that as a multiple of their best way alone."""
    with tempfile.TemporaryDirectory() as folder:
        changed, nothing = Path(folder, "changed"), Path(folder, "nothing")
        old = pair.old.read_bytes()
        changed.write_bytes(old[: len(old) // 2] + b"a local change" + old[len(old) // 2 :])
        nothing.touch()
        # Enough for the receiver with nothing, and so for all.
        packets = 4 * zstd(pair.new) // PACKET + 100
        flags = ["--compress", f"--patch-from={pair.old}", f"--packets={packets}", "--start=0"]
        stream = subprocess.check_output([binary(), "send", pair.new, *flags])

        row: list[object] = [pair.name]
        for held in (pair.old, changed, nothing):
            alone = [typical(held, pair.new, 1).heard, zstd(pair.new)]
            alone += [zstd(pair.new, held)] if held == pair.old else []
            heard = heard_of(stream, held, pair.new)
            row += [heard, f"{max(heard - 5 * PACKET, 0) / min(alone):.2f}"]
        return row


def with_loss(pair: Pair, size: int, flags: list[str]) -> list[object]:
    """What a receiver hears of one stream, as more and more of its packets are dropped."""
    name = " ".join([pair.name, *(f"`{flag}`" for flag in flags)])
    flags = [*flags, f"--packet-size={size}", "--start=0"]
    clean = sync(pair.old, pair.new, flags).heard
    send = [binary(), "send", str(pair.new), *flags, f"--packets={20 * clean // size}"]
    stream, row = subprocess.check_output(send), [name, size, clean]
    for loss in (0.3, 0.8):
        dice = random.Random(1)
        kept = (
            stream[at : at + size] for at in range(0, len(stream), size) if dice.random() > loss
        )
        row.append(heard_of(b"".join(kept), pair.old, pair.new))
    return row


def edited(file: bytes, spacing: int) -> bytes:
    """`file` with a few bytes replaced about once in `spacing`."""
    dice, changed = random.Random(1), bytearray(file)
    for at in dice.sample(range(len(file)), len(file) // spacing + 1):
        changed[at : at + 4] = dice.randbytes(4)
    return bytes(changed)


def tuning_ratios(pair: Pair) -> list[float]:
    """What tuning on the old file costs its holder, and the most that any tuning costs the others.

    Those hold no file, or another version. Each figure is over that of the untuned stream.
    """
    old = pair.old.read_bytes()
    others = {
        "few edits": edited(old, len(old) // 10),
        "many edits": edited(old, 2000),
        "half": old[: len(old) // 2],
        "unrelated": random.Random(1).randbytes(len(old) // 10),
    }
    with tempfile.TemporaryDirectory() as folder:
        nothing, files = Path(folder, "nothing"), {name: Path(folder, name) for name in others}
        nothing.touch()
        for name, content in others.items():
            files[name].write_bytes(content)
        held = [pair.old, nothing, files["few edits"], files["many edits"], files["half"]]
        # Enough to show by how much a bound is broken.
        packets = 2 * sync(None, pair.new, ["--best"]).heard // PACKET + 100

        def heard(*flags: str) -> list[int]:
            send = [binary(), "send", str(pair.new), "--best", "--start=0", f"--packets={packets}"]
            stream = subprocess.check_output([*send, *flags])
            return [heard_of(stream, file, pair.new) for file in held]

        blind = heard()
        right, *wrong = (
            [
                tuned / untuned
                for tuned, untuned in zip(heard(f"--tune-from={file}"), blind, strict=True)
            ]
            for file in (pair.old, files["half"], files["unrelated"])
        )
    newcomer = max(ratios[1] for ratios in (right, *wrong))
    return [right[0], newcomer, max(right[2:]), max(max(row[0], *row[2:]) for row in wrong)]


def with_tuning(pairs: list[Pair]) -> None:
    ratios = [tuning_ratios(pair) for pair in pairs]
    columns = list(zip(*ratios, strict=True))
    rows = [
        *zip((pair.name for pair in pairs), ratios, strict=True),
        ("**Mean**", [statistics.geometric_mean(column) for column in columns]),
        ("**Most**", [max(column) for column in columns]),
    ]
    heading = ["Pair", "`OLD`", "No file", "Another version", "Tuned on another file"]
    table(heading, ([name, *(f"{ratio:.2f}" for ratio in row)] for name, row in rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", type=Path, default=ROOT / "target" / "corpus")
    parser.add_argument("set", nargs="?", default="tuned", choices=[*corpus.SETS, "scenes"])
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--patches", action="store_true", help="measure patch lanes instead")
    parser.add_argument("--loss", action="store_true", help="measure lossy links instead")
    parser.add_argument("--tuning", action="store_true", help="measure --tune-from instead")
    parser.add_argument("--largest", type=float, help="skip pairs of more than so many bytes")
    args = parser.parse_args()
    pairs = corpus.pairs(args.store, corpus.SETS.get(args.set, corpus.TUNED))
    if args.set == "scenes" and not (args.patches or args.loss):
        pairs = scenes.pairs(pairs, args.store)
    if args.largest:
        pairs = [pair for pair in pairs if scenes.size(pair.new) <= args.largest]
    if args.tuning:
        return with_tuning([pair for pair in pairs if pair.new.is_file()])
    if args.patches:
        heading = ["Pair", "Known version", "×", "Changed locally", "×", "No file", "×"]
        return table(heading, map(with_patch_lanes, pairs))
    if args.loss:
        some = [pair for pair in pairs if pair.name in ("lodash-tar", "sqlite-c", "django-tar")]
        links = [(PACKET, []), (PACKET, ["-z"]), (64, [])]
        rows = (with_loss(pair, size, flags) for size, flags in links for pair in some)
        return table(["Pair", "Packet size", "No loss", "30% loss", "80% loss"], rows)
    compare(pairs, args.runs)


if __name__ == "__main__":
    main()
