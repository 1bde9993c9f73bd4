"""Runs the release binary as a user would, and prints tables. It needs GNU time.

SHINGLECAST in the environment names another binary to measure, such as an earlier release.
"""

import functools
import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKET = 1200


@dataclass(frozen=True)
class Sync:
    heard: int
    way: str
    seconds: float
    sender_mb: int
    receiver_mb: int
    # Bytes read from files and pipes, scratch included, and written to them.
    sender_read: int = 0
    receiver_read: int = 0
    receiver_written: int = 0


@functools.cache
def binary() -> str:
    if other := os.environ.get("SHINGLECAST"):
        return other
    build = ["cargo", "build", "--release", "--quiet", "--message-format=json-render-diagnostics"]
    lines = subprocess.check_output(build, cwd=ROOT).splitlines()
    return next(path for line in lines if (path := json.loads(line).get("executable")))


def same(one: Path, other: Path) -> bool:
    command = ["diff", "-r", "--no-dereference"] if one.is_dir() else ["cmp"]
    return subprocess.run([*command, one, other], stdout=subprocess.DEVNULL).returncode == 0


def sync(
    old: Path | None, new: Path, flags: Sequence[str] = (), receiving: Sequence[str] = ()
) -> Sync:
    """One run of `send | receive`, whose output is checked."""
    command = binary()
    with tempfile.TemporaryDirectory() as folder:
        out, *peaks = (Path(folder, name) for name in ("out", "sender", "receiver"))
        # A shell's counts of input and output take in those of the children that it has waited for.
        meter = 'command time --format=%M --output="$0" "$@" && cat /proc/$$/io > "$0.io"'
        meters = [["sh", "-c", meter, str(peak), command] for peak in peaks]
        holding = ["--old", str(old)] if old else []
        if old and old.is_dir():
            shutil.copytree(old, out, symlinks=True)
            holding = ["--delete"]
        began = time.perf_counter()
        send = [*meters[0], "send", str(new), *flags]
        with subprocess.Popen(send, stdout=subprocess.PIPE) as sender:
            receive = [*meters[1], "receive", str(out), "--json", *holding, *receiving]
            done = subprocess.run(receive, stdin=sender.stdout, capture_output=True, text=True)
        seconds = time.perf_counter() - began
        if done.returncode or not same(new, out):
            raise SystemExit(f"{new} did not arrive: {done.stderr}")
        report = json.loads(done.stdout)
        sender_mb, receiver_mb = (round(int(peak.read_text()) * 1024 / 1e6) for peak in peaks)
        sent, received = (peak.with_suffix(".io").read_text().split() for peak in peaks)
        traffic = int(sent[1]), int(received[1]), int(received[3])
        return Sync(report["bytes_heard"], report["way"], seconds, sender_mb, receiver_mb, *traffic)


def typical(old: Path | None, new: Path, runs: int = 3, flags: Sequence[str] = ()) -> Sync:
    """The median bytes and time of several runs, and the highest memory."""
    syncs = [sync(old, new, [f"--start={1_000_003 * (n + 1)}", *flags]) for n in range(runs)]
    return Sync(
        statistics.median_low(one.heard for one in syncs),
        syncs[0].way,
        statistics.median(one.seconds for one in syncs),
        max(one.sender_mb for one in syncs),
        max(one.receiver_mb for one in syncs),
    )


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(heading)} |\n|---|{'--:|' * (len(heading) - 1)}")
    for row in rows:
        cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
