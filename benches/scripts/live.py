#!/usr/bin/env python3
"""What one change costs both ends of a live tree, beside `rsync -a --delete`."""

import argparse
import contextlib
import json
import os
import random
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import corpus
import scenes
from corpus import Pair
from running import PACKET, ROOT, binary, same, table, typical

SETTLE = 0.5
FILES_IN_FOLDER = 200
# The share of a core below which both ends together count as idle, at 1 Mbit/s and at 10.
QUIET = 0.15
Process = subprocess.Popen[bytes]


class Usage(NamedTuple):
    seconds: float
    read: int
    peak_mb: int


def usage(process: Process) -> Usage:
    """Bytes that come by the link are not counted as read, because it is UDP."""
    proc = Path(f"/proc/{process.pid}")
    fields = (proc / "stat").read_text().rpartition(")")[2].split()
    lines = ((proc / "io").read_text() + (proc / "status").read_text()).splitlines()
    figures = dict(line.split(":", 1) for line in lines)
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return Usage(seconds, int(figures["rchar"]), int(figures["VmHWM"].split()[0]) // 1000)


class Link:
    """A watching sender and a follower, over loopback."""

    def __init__(
        self, source: Path, mirror: Path, sending: Sequence[str], flags: Sequence[str]
    ) -> None:
        address = f"udp://127.0.0.1:{20_000 + os.getpid() % 10_000}"
        self.send = ["send", str(source), "--watch", f"--to={address}", *sending]
        self.receive = ["receive", str(mirror), f"--from={address}", "--follow", "--delete"]
        self.receive += ["--json", *flags]
        self.ends: list[Process] = []

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Starts both ends, and waits until the follower has its first version."""
        with contextlib.ExitStack() as stack:
            self.ends = []
            for words in self.send, self.receive:
                end = subprocess.Popen([binary(), *words], stdout=subprocess.PIPE)
                self.ends.append(stack.enter_context(end))
                stack.callback(end.kill)
            self.await_version()
            yield

    def await_version(self) -> int:
        """The bytes that the follower hears for its next version."""
        reports = self.ends[1].stdout
        assert reports
        return int(json.loads(reports.readline())["bytes_heard"])

    def usage(self) -> list[Usage]:
        return [usage(end) for end in self.ends]

    def await_quiet(self) -> None:
        """Waits until both ends have neither worked nor read much for a second."""
        before = Usage(-1, 0, 0)
        while True:
            sender, follower = self.usage()
            now = Usage(sender.seconds + follower.seconds, sender.read + follower.read, 0)
            if now.seconds - before.seconds < QUIET and now.read - before.read < 20e6:
                return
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


def cost_of(change: Callable[[], object], link: Link) -> list[float]:
    """MB read and processor seconds of both ends, seconds after settling, and kB heard."""
    link.await_quiet()
    before, began = link.usage(), time.monotonic()
    change()
    heard = link.await_version()
    late = time.monotonic() - began - SETTLE
    link.await_quiet()
    spent = list(zip(before, link.usage(), strict=True))
    read = sum(after.read - start.read for start, after in spent)
    seconds = sum(after.seconds - start.seconds for start, after in spent)
    return [read / 1e6, seconds, late, heard / 1e3]


def measure_work(folder: Path, arguments: argparse.Namespace) -> None:
    source, mirror, copy, dice = (
        folder / "source",
        folder / "mirror",
        folder / "copy",
        random.Random(1),
    )
    for number in range(arguments.files):
        file = source / f"{number // FILES_IN_FOLDER}/{number % FILES_IN_FOLDER}"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(dice.randbytes(arguments.size))
    for target in mirror, copy:
        rsync_seconds(source, target)
    os.sync()
    sending = ["--format=3", f"--settle={SETTLE}", f"--rate={arguments.rate}"]
    link = Link(source, mirror, sending, arguments.flags)
    with link.running():
        rows = []
        for name, change in changes(source, dice).items():
            read, seconds, late, heard = cost_of(change, link)
            figures = [read, seconds, rsync_seconds(source, copy), late, heard]
            rows.append([name, *(f"{figure:.2f}" for figure in figures)])
        table(["Change", "MB read", "CPU, s", "rsync", "After settling, s", "kB heard"], rows)

        before = link.usage()
        time.sleep(arguments.idle)
        for name, start, end in zip(["Sender", "Follower"], before, link.usage(), strict=True):
            idle = (end.seconds - start.seconds) / arguments.idle
            print(f"{name}: {idle:.1%} of a core when idle, and {end.peak_mb} MB at most")
    if not same(source, mirror):
        raise SystemExit("the mirror differs")


def with_newer_namesake(tars: Pair, folder: Path) -> Pair:
    """A directory that gains the next release of a file beside the last."""
    pair = Pair("new-release", folder / "old", folder / "new")
    pair.old.mkdir()
    shutil.copy2(tars.old, pair.old / "package-1.tar")
    shutil.copytree(pair.old, pair.new)
    shutil.copy2(tars.new, pair.new / "package-2.tar")
    return pair


def air_of(pair: Pair, flag: str) -> list[object]:
    """What a follower hears of an update while a base is on the air, and of one whole stream."""
    with tempfile.TemporaryDirectory() as folder:
        source, mirror = Path(folder, "source"), Path(folder, "mirror")
        for copy in source, mirror:
            rsync_seconds(pair.old, copy)
        link = Link(source, mirror, [flag, "--settle=2", "--rate=10Mbit"], [])
        with link.running():
            link.await_quiet()
            update = ["rsync", "-a", "--delete", "--checksum", f"{pair.new}/", str(source)]
            subprocess.run(update, check=True)
            heard = link.await_version()
            while not same(source, mirror):
                heard += link.await_version()
    whole = typical(pair.old, pair.new, 1, [flag]).heard
    return [pair.name, whole, heard, f"{max(heard - 20 * PACKET, 0) / whole:.2f}"]


def measure_air(folder: Path, store: Path, flag: str) -> None:
    files = corpus.pairs(store)
    trees = [pair for pair in scenes.pairs(files, store) if pair.new.is_dir()]
    trees.append(with_newer_namesake(next(it for it in files if it.name == "django-tar"), folder))
    heading = ["Scene", "Whole tree", "Live tree", "Ratio, less 20 packets"]
    table(heading, (air_of(pair, flag) for pair in trees))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--size", type=int, default=100_000, help="of each file")
    parser.add_argument("--rate", default="1Mbit")
    parser.add_argument("--idle", type=int, default=60, help="seconds to watch the idle ends for")
    parser.add_argument("--air", metavar="FLAG", help="measure bytes instead, as in --air=--best")
    parser.add_argument("--store", type=Path, default=ROOT / "target" / "corpus")
    parser.add_argument("flags", nargs="*", help="for the receiver")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.air:
            measure_air(Path(folder), arguments.store, arguments.air)
        else:
            measure_work(Path(folder), arguments)


if __name__ == "__main__":
    main()
