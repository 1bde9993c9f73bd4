#!/usr/bin/env python3
"""Runs a fleet through loss and kills, and checks that it stays right, current and flat.

One sender watches a source that changes every few seconds. Five receivers follow it by
multicast, each in a network namespace that loses a fifth of its packets and can send nothing.

Each format has a fleet of its own, and all three run side by side. The source is a file in
format 1, a directory in format 2, and a live tree with `--best` in format 3.

Needs root, `ip`, `nft` and the package `prometheus_client`. Flags after `--` go to the sender.
"""

import argparse
import collections
import contextlib
import gzip
import json
import os
import random
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families
from running import binary, table

RECEIVERS = 5
LINK = "udp://239.9.9.9:4000"
# Metrics must escape this.
CHANNEL = 'so"ak\\\n'
FILES = 30
SETTLE = 0.3
# The link takes six seconds for this many bytes, and a version lasts about three.
BULK = 1_500_000
# Seconds for all to become current, once the changes have ended.
GRACE = 90
# A shorter run has too few samples to show a trend.
SHORTEST_TREND = 240
# What the sender is told in each format.
FORMATS = {1: ["--format=1"], 2: ["--format=2", "--encrypt"], 3: ["--best", "--encrypt"]}

FINGERPRINT = """if [ -f "$SHINGLECAST_PATH" ]; then md5sum < "$SHINGLECAST_PATH" | cut -c1-32
else (cd "$SHINGLECAST_PATH" && export LC_ALL=C &&
    { find . -mindepth 1 -printf '%y %m %p %l\\n'; find . -type f -exec md5sum {} +; } |
    sort | md5sum | cut -c1-32); fi"""
# It looks twice, because nothing may change while it runs.
HOOK = f"""for pause in 0.2 0; do
    echo "$(date +%s.%N) $SHINGLECAST_SERIAL $( {FINGERPRINT})" >> "$SOAK_SEEN"; sleep $pause
done"""
DIODE = """table inet diode {
    chain incoming { type filter hook input priority 0; numgen random mod 100 < 20 drop; }
    chain outgoing { type filter hook output priority 0; policy drop; }
}"""


class Usage(NamedTuple):
    memory_kb: int
    descriptors: int
    threads: int
    disk_kb: int


# What counts as flat: a quarter more, and this.
SLACK = Usage(memory_kb=2000, descriptors=1, threads=1, disk_kb=200)


class Sighting(NamedTuple):
    when: float
    serial: int
    state: str


def fingerprint(path: Path) -> str:
    environment = {**os.environ, "SHINGLECAST_PATH": str(path)}
    done = subprocess.run(["sh", "-c", FINGERPRINT], env=environment, capture_output=True)
    return done.stdout.decode().strip()


@contextlib.contextmanager
def network() -> Iterator[list[str]]:
    """The namespaces of the sender and then of each receiver, on one bridge."""
    hub, *hosts = (f"shinglecast-soak-{os.getpid()}-{n}" for n in ["hub", *range(RECEIVERS + 1)])

    def ip(arguments: str, text: str = "") -> None:
        subprocess.run(["ip", *arguments.split()], input=text, text=True, check=True)

    with contextlib.ExitStack() as made:
        for name in [hub, *hosts]:
            ip(f"netns add {name}")
            made.callback(ip, f"netns delete {name}")
        ip(f"-n {hub} link add hub up type bridge mcast_snooping 0")
        for n, host in enumerate(hosts):
            ip(f"-n {hub} link add port{n} up master hub type veth peer name air netns {host}")
            ip(f"-n {host} address add 10.9.0.1{n}/24 dev air")
            ip(f"-n {host} link set air up")
            if n > 0:
                ip(f"netns exec {host} nft -f -", DIODE)
        yield hosts


class Publisher:
    """Changes a file or tree of bounded size, one atomic step at a time, and notes each state."""

    def __init__(self, source: Path, spare: Path, dice: random.Random, is_tree: bool) -> None:
        self.source, self.spare, self.dice = source, spare, dice
        if is_tree:
            for n in range(FILES):
                (source / f"folder{n % 4}").mkdir(parents=True, exist_ok=True)
                (source / f"folder{n % 4}/{n}").write_bytes(self.text(300))
            (source / "bulk").write_bytes(dice.randbytes(BULK))
        else:
            source.write_bytes(dice.randbytes(BULK) + self.text(300 * FILES))
        self.state = fingerprint(source)
        self.published = {self.state: [time.time()]}

    def text(self, lines: int) -> bytes:
        return b"".join(b"sensor reads %d\n" % self.dice.randrange(10**6) for _ in range(lines))

    def step(self) -> None:
        if self.source.is_dir():
            self.change_tree()
        else:
            self.change_file()
        self.state = fingerprint(self.source)
        self.published.setdefault(self.state, []).append(time.time())

    def change_file(self) -> None:
        """Takes some bytes out in one place, and puts as many in at another."""
        content, lines = bytearray(self.source.read_bytes()), self.text(self.dice.randint(1, 100))
        out, at = (self.dice.randrange(len(content) - len(lines)) for _ in range(2))
        del content[out : out + len(lines)]
        content[at:at] = lines
        self.spare.write_bytes(content)
        self.spare.rename(self.source)

    def change_tree(self) -> None:
        folders = sorted(path for path in self.source.iterdir() if path.is_dir())
        files = sorted(path for folder in folders for path in folder.iterdir())
        file, folder = self.dice.choice(files), self.dice.choice(folders)
        old, fresh = file.read_bytes(), f"n{self.dice.getrandbits(32):x}"
        match self.dice.choice(
            ["edit", "edit", "append", "count", "move", "folder", "mode", "link", "archive"]
        ):
            case "append" if len(old) < 6000:
                with file.open("ab") as log:
                    log.write(self.text(3))
            case "edit" | "append":
                at = self.dice.randrange(len(old))
                self.spare.write_bytes((old[:at] + self.text(10) + old[at + 150 :])[:5500])
                self.spare.rename(file)
            case "count" if len(files) > FILES:
                file.unlink()
            case "count":
                self.spare.write_bytes(self.text(300))
                self.spare.rename(folder / fresh)
            case "move":
                file.rename(folder / fresh)
            case "folder":
                folder.rename(self.source / fresh)
            case "mode":
                file.chmod(file.stat().st_mode ^ 0o111)
            case "link":
                self.spare.symlink_to(fresh)
                self.spare.rename(self.source / "link")
            case "archive":
                self.spare.write_bytes(gzip.compress(old))
                self.spare.rename(self.source / "archive.gz")


@dataclass
class Host:
    """One end. All that it writes is in its home, but for the logs, which are in `logs`."""

    name: str
    home: Path
    logs: Path
    command: list[str]
    # The quarters of the run in which it may be killed. A leak shows only in a long life.
    mortal_in: Sequence[int]
    # The two quarters whose usage is compared.
    compared: tuple[int, int]
    kills: int = 0
    # When it lost all that it had, and began again as a newcomer.
    reborn: float | None = None
    usage: dict[int, list[Usage]] = field(default_factory=lambda: collections.defaultdict(list))
    process: subprocess.Popen[bytes] = field(init=False)

    def start(self) -> None:
        environment = {**os.environ, "SOAK_SEEN": str(self.log("seen"))}
        with self.log("json").open("a") as out, self.log("errors").open("a") as errors:
            self.process = subprocess.Popen(
                self.command, cwd=self.home, env=environment, stdout=out, stderr=errors
            )

    def stop(self) -> None:
        """Spares a hook that is running, as a crash would."""
        self.process.kill()
        self.process.wait()

    def begin_anew(self) -> None:
        self.stop()
        # Its hook may still be looking at its copy.
        time.sleep(0.5)
        shutil.rmtree(self.home)
        self.home.mkdir()
        self.reborn = time.time()
        self.start()

    def log(self, kind: str) -> Path:
        return self.logs / f"{self.name}.{kind}"

    def lines(self, kind: str) -> list[str]:
        return self.log(kind).read_text().split("\n")[:-1] if self.log(kind).exists() else []

    def sightings(self) -> list[Sighting]:
        fields = (line.split(" ") for line in self.lines("seen"))
        return [Sighting(float(when), int(serial), state) for when, serial, state in fields]

    def metrics(self) -> dict[str, float]:
        file = self.home / "metrics.prom"
        families = text_string_to_metric_families(file.read_text() if file.exists() else "")
        samples = [sample for family in families for sample in family.samples]
        if any(sample.labels["channel"] != CHANNEL for sample in samples):
            raise SystemExit(f"{self.name} has wrong labels: {samples}")
        return {sample.name.split("_", 2)[2]: sample.value for sample in samples}

    def sample(self, quarter: int) -> None:
        self.metrics()
        proc = Path(f"/proc/{self.process.pid}")
        # Files come and go while they are counted.
        with contextlib.suppress(FileNotFoundError, KeyError):
            status = dict(line.split(":", 1) for line in (proc / "status").read_text().splitlines())
            descriptors = [path.stat() for path in (proc / "fd").iterdir()]
            files = [path.lstat() for path in self.home.rglob("*")]
            files += [one for one in descriptors if one.st_nlink == 0]
            memory, disk = int(status["VmRSS"].split()[0]), sum(f.st_blocks for f in files) // 2
            self.usage[quarter].append(
                Usage(memory, len(descriptors), int(status["Threads"]), disk)
            )

    def typical(self, quarter: int) -> Usage:
        return Usage(*map(statistics.median_low, zip(*self.usage[quarter], strict=True)))


def fleet(
    command: str, folder: Path, namespaces: list[str], flags: list[str], is_tree: bool
) -> list[Host]:
    key, signing = folder / "shared", folder / "signing"
    subprocess.run([command, "keygen", "shared", key], check=True, capture_output=True)
    subprocess.run([command, "keygen", "signing", signing], check=True, capture_output=True)
    both = ["data", "--interface=air", f"--channel={CHANNEL}", f"--key={key}"]
    both += ["--metrics=metrics.prom"]
    send = ["send", *both, f"--to={LINK}", "--rate=2Mbit", "--watch", f"--settle={SETTLE}"]
    send += ["--keep=2", "--level=3", f"--sign={signing}", *flags]
    receive = ["receive", *both, f"--from={LINK}", "--follow", "--json"]
    receive += ["--delete"] if is_tree else []
    receive += [f"--trust={signing}.pub", f"--exec={HOOK}"]
    variants = [[], [], ["--spool=spool"], ["--state=state"], ["--spool=spool", "--check=true"]]
    roles = [("sender", send, (0, 3), (1, 2)), ("receiver1", receive, (), (1, 3))]
    hosts = []
    for n, namespace in enumerate(namespaces):
        mortal = (f"receiver{n}", receive + variants[n - 1], range(4), (1, 3))
        name, arguments, mortal_in, compared = roles[n] if n < len(roles) else mortal
        (folder / name).mkdir()
        inside = ["ip", "netns", "exec", namespace, command, *arguments]
        hosts.append(Host(name, folder / name, folder, inside, mortal_in, compared))
    return hosts


def churn(hosts: list[Host], publisher: Publisher, seconds: float, dice: random.Random) -> None:
    began = time.monotonic()
    while (quarter := int(4 * (time.monotonic() - began) / seconds)) < 4:
        if quarter >= 2 and hosts[2].reborn is None:
            hosts[2].begin_anew()
        for _ in range(dice.randint(1, 4)):
            publisher.step()
        # Most kills fall about when the change is being read, sent or applied.
        moment = dice.uniform(0, 2) if dice.random() < 0.3 else SETTLE + dice.expovariate(4)
        time.sleep(moment)
        victim = dice.choice([host for host in hosts if quarter in host.mortal_in])
        for host in hosts:
            if (status := host.process.poll()) is not None:
                raise SystemExit(f"{host.name} exited with {status}: {host.lines('errors')[-3:]}")
        if dice.random() < 0.5:
            victim.stop()
            victim.kills += 1
            time.sleep(dice.choice([0, 0, 0, 1, 6]))
            victim.start()
        time.sleep(dice.uniform(1, 3))
        for host in hosts:
            host.sample(quarter)


def is_current(receiver: Host, sender: Host, state: str) -> bool:
    """By its files, by its hook, and by its metrics."""
    seen, figures = [one.state for one in receiver.sightings()[-2:]], receiver.metrics()
    return (
        seen == [state, state]
        and figures.get("serial_applied") == sender.metrics()["serial"]
        and figures["behind"] == 0
        # Enough for its estimate of the loss to be judged.
        and figures["packets_total"] >= 400
        and fingerprint(receiver.home / "data") == state
    )


def faults(hosts: list[Host], publisher: Publisher, seconds: float) -> Iterator[str]:
    (sender, *receivers), deadline = hosts, time.monotonic() + GRACE
    for newcomer in receivers if seconds >= SHORTEST_TREND else []:
        if newcomer.reborn and all(one.when < newcomer.reborn for one in newcomer.sightings()):
            yield f"the newcomer {newcomer.name} had no version until the source rested"
    for receiver in receivers:
        while not is_current(receiver, sender, publisher.state):
            if time.monotonic() > deadline:
                yield f"{receiver.name} did not end current"
                break
            time.sleep(0.5)
        # A burst is lost whole, so a few hundred packets give only a rough figure.
        if not 0.05 < (loss := receiver.metrics().get("loss_ratio", 0)) < 0.4:
            yield f"{receiver.name} takes the loss for {loss:.0%}"
        seen = receiver.sightings()
        for before, one in zip([None, *seen], seen, strict=False):
            if one.state not in publisher.published:
                yield f"{receiver.name}'s hook saw a state that was never published: {one}"
            if before and (before.serial > one.serial):
                yield f"{receiver.name} went back from {before} to {one}"
            if before and before.serial == one.serial and before.state != one.state:
                yield f"{receiver.name}'s copy changed under its hook: {before}, then {one}"
    for host in hosts if seconds >= SHORTEST_TREND else []:
        early, late = map(host.typical, host.compared)
        for what, first, last, slack in zip(Usage._fields, early, late, SLACK, strict=True):
            if last > first * 1.25 + slack:
                yield f"{host.name}'s {what} grew from {first} to {last}"


def report(hosts: list[Host], publisher: Publisher) -> None:
    def delivery(host: Host) -> list[object]:
        ways = collections.Counter(json.loads(line)["way"] for line in host.lines("json"))
        first = {one.serial: one for one in reversed(host.sightings())}.values()
        lags = [
            one.when - max(earlier)
            for one in first
            if (earlier := [t for t in publisher.published.get(one.state, []) if t < one.when])
        ] or [float("nan")]
        by_way = ", ".join(f"{count} {way}" for way, count in ways.most_common())
        lag = f"{statistics.median(lags):.1f} / {max(lags):.1f}"
        loss = f"{host.metrics().get('loss_ratio', 0):.0%}"
        return [host.name, host.kills, len(first), by_way, lag, loss]

    def trend(host: Host) -> list[object]:
        early, late = map(host.typical, host.compared)
        return [host.name, *(f"{a:,} to {b:,}" for a, b in zip(early, late, strict=True))]

    print(f"{len(publisher.published)} states published, {hosts[0].kills} kills of the sender")
    heading = ["Host", "Kills", "Versions", "Ways", "Lag in s, median / worst", "Loss at the end"]
    table(heading, map(delivery, hosts[1:]))
    sampled = (host for host in hosts if all(host.usage[quarter] for quarter in host.compared))
    table(["Host", "Memory in kB", "Descriptors", "Threads", "Disk in kB"], map(trend, sampled))


def run_side_by_side(command: str) -> None:
    """Runs this script once for each format, with the arguments that it was given."""
    with contextlib.ExitStack() as running:
        runs = {}
        for number in FORMATS:
            again = [sys.executable, "-B", __file__, f"--format={number}", f"--binary={command}"]
            runs[number] = running.enter_context(
                subprocess.Popen(
                    [*again, *sys.argv[1:]],
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    text=True,
                    # Ctrl-C must reach it only once, or it would stop tidying up.
                    process_group=0,
                )
            )
            running.callback(runs[number].wait)
            running.callback(runs[number].terminate)
        for number, run in runs.items():
            print(f"\n## Format {number}\n\n{run.communicate()[0]}", end="", flush=True)
    if failed := [number for number, run in runs.items() if run.returncode]:
        raise SystemExit(f"\nThese formats failed: {failed}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200, help="default: 20 minutes")
    parser.add_argument("--binary", type=Path, help="default: a new release build")
    parser.add_argument("--format", type=int, choices=FORMATS, help="default: all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", type=Path, help="a directory in which to keep all files")
    parser.add_argument("flags", nargs="*", help="for the sender")
    arguments = parser.parse_args()
    command = str(arguments.binary.resolve()) if arguments.binary else binary()
    dice = random.Random(arguments.seed)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if arguments.format is None:
        return run_side_by_side(command)
    flags, is_tree = FORMATS[arguments.format] + arguments.flags, arguments.format > 1

    with contextlib.ExitStack() as running:
        # The hook of a killed receiver may still be writing when this is removed.
        folder = Path(
            running.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        )
        if arguments.logs:
            kept = arguments.logs / f"format{arguments.format}"
            running.callback(shutil.copytree, folder, kept, symlinks=True)
        hosts = fleet(command, folder, running.enter_context(network()), flags, is_tree)
        publisher = Publisher(hosts[0].home / "data", folder / "spare", dice, is_tree)
        for host in hosts:
            host.start()
            running.callback(host.stop)
        churn(hosts, publisher, arguments.seconds, dice)
        found = list(faults(hosts, publisher, arguments.seconds))
        report(hosts, publisher)
    if found:
        raise SystemExit("\n".join(["", *found]))
    print("\nEvery state that a hook saw was published, and every receiver ended current.")


if __name__ == "__main__":
    main()
