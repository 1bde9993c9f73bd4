#!/usr/bin/env python3
"""What one change costs both ends of a live tree, beside `rsync -a --delete`."""

import argparse
import contextlib
import json
import os
import random
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from running import binary, table

SETTLE = 0.5
FILES_IN_FOLDER = 200


class Usage(NamedTuple):
    seconds: float
    read: int
    peak_kb: int


def usage(process: subprocess.Popen[bytes]) -> Usage:
    """Bytes that come by the link are not counted as read, because it is UDP."""
    proc = Path(f"/proc/{process.pid}")
    fields = (proc / "stat").read_text().rpartition(")")[2].split()
    lines = ((proc / "io").read_text() + (proc / "status").read_text()).splitlines()
    figures = dict(line.split(":", 1) for line in lines)
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return Usage(seconds, int(figures["rchar"]), int(figures["VmHWM"].split()[0]))


def await_quiet(ends: list[subprocess.Popen[bytes]]) -> None:
    """Waits until neither end has used a tenth of a core for a second."""
    before = -1.0
    while (now := sum(usage(end).seconds for end in ends)) - before > 0.1:
        before = now
        time.sleep(1)


def rsync_seconds(source: Path, copy: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(["rsync", "-a", "--delete", f"{source}/", copy], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def changes(source: Path, dice: random.Random) -> dict[str, Callable[[], object]]:
    def append() -> None:
        with (source / "0/1").open("ab") as log:
            log.write(dice.randbytes(2000))

    return {
        "New file of 11 kB": lambda: (source / "0/new").write_bytes(dice.randbytes(11_000)),
        "Append of 2 kB": append,
        "Deletion": (source / "0/2").unlink,
        "Renamed folder": lambda: (source / "1").rename(source / "renamed"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--size", type=int, default=100_000, help="of each file")
    parser.add_argument("--rate", default="1Mbit")
    parser.add_argument("--binary", type=Path, help="default: a new release build")
    parser.add_argument("flags", nargs="*", help="for the receiver")
    arguments = parser.parse_args()
    command = str(arguments.binary.resolve()) if arguments.binary else binary()
    dice = random.Random(1)

    with contextlib.ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        source, mirror, copy = folder / "source", folder / "mirror", folder / "copy"
        for number in range(arguments.files):
            file = source / f"{number // FILES_IN_FOLDER}/{number % FILES_IN_FOLDER}"
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(dice.randbytes(arguments.size))
        for target in mirror, copy:
            rsync_seconds(source, target)
        link = f"udp://127.0.0.1:{20_000 + os.getpid() % 10_000}"
        send = ["send", str(source), "--format=3", "--watch", f"--settle={SETTLE}"]
        send += [f"--to={link}", f"--rate={arguments.rate}"]
        receive = ["receive", str(mirror), f"--from={link}", "--follow", "--delete", "--json"]
        ends = []
        for words in send, receive + arguments.flags:
            end = subprocess.Popen([command, *words], stdout=subprocess.PIPE)
            running.enter_context(end)
            running.callback(end.kill)
            ends.append(end)
        reports = ends[1].stdout
        assert reports
        reports.readline()

        rows = []
        for name, change in changes(source, dice).items():
            await_quiet(ends)
            before, began = [usage(end) for end in ends], time.monotonic()
            change()
            heard = json.loads(reports.readline())["bytes_heard"]
            late = time.monotonic() - began - SETTLE
            await_quiet(ends)
            spent = list(zip(before, map(usage, ends), strict=True))
            read = sum(after.read - start.read for start, after in spent)
            seconds = sum(after.seconds - start.seconds for start, after in spent)
            figures = [read / 1e6, seconds, rsync_seconds(source, copy), late, heard / 1e3]
            rows.append([name, *(f"{figure:.2f}" for figure in figures)])
        subprocess.run(["diff", "-r", source, mirror], check=True)
        table(["Change", "MB read", "CPU, s", "rsync", "After settling, s", "kB heard"], rows)

        before = [usage(end) for end in ends]
        time.sleep(60)
        for name, start, end in zip(["Sender", "Receiver"], before, ends, strict=True):
            idle, peak = (usage(end).seconds - start.seconds) / 60, usage(end).peak_kb // 1000
            print(f"{name}: {idle:.1%} of a core when idle, and {peak} MB at most")


if __name__ == "__main__":
    main()
