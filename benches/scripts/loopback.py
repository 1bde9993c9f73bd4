#!/usr/bin/env python3
"""Measures pacing, and the packets that a busy receiver drops, over loopback UDP.

Needs cargo and Linux. Each sender stops short of what its receiver needs, so the receiver times out
and says how many packets it heard.
"""

import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from running import PACKET, binary, table
from scaling import noise

SIZE = 100_000_000
PACKETS = 100_000


def pacing(file: Path) -> Iterator[list[object]]:
    """From the first datagram to the last, for about three seconds."""
    for bits in (9600, 1_000_000, 10_000_000, 100_000_000):
        with socket.socket(type=socket.SOCK_DGRAM) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
            listener.bind(("127.0.0.1", 0))
            listener.settimeout(5)
            count, port = 3 * bits // (8 * PACKET) + 1, listener.getsockname()[1]
            flags = [f"--to=udp://127.0.0.1:{port}", f"--rate={bits}bit", f"--packets={2 * count}"]
            with subprocess.Popen([binary(), "send", file, *flags]) as sender:
                times = [time.perf_counter() for _ in range(count) if listener.recv(PACKET)]
                sender.kill()
        achieved = (count - 1) * PACKET * 8 / (times[-1] - times[0])
        yield [bits, f"{achieved / bits - 1:+.2%}"]


def loopback_packets() -> int:
    return int(Path("/sys/class/net/lo/statistics/tx_packets").read_text())


def send(new: Path, link: str, megabits: int) -> int:
    """Sends PACKETS packets, and returns the Mbit/s that the sender really reached."""
    flags = [f"--to={link}", f"--rate={megabits}Mbit", f"--packets={PACKETS}"]
    before, samples = loopback_packets(), []
    with subprocess.Popen([binary(), "send", new, *flags]) as sender:
        while sender.poll() is None:
            samples.append((time.perf_counter(), loopback_packets() - before))
            time.sleep(0.01)
    first, *_, last = (one for one in samples if 0.02 < one[1] / PACKETS < 0.98)
    return round((last[1] - first[1]) * PACKET * 8 / (last[0] - first[0]) / 1e6)


def dropped(old: Path, new: Path, megabits: int) -> list[object]:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        link = f"udp://127.0.0.1:{probe.getsockname()[1]}"
    timeout = f"--timeout={8 + PACKETS * PACKET * 8 / megabits / 1e6:.0f}"
    receive = [binary(), "receive", old.with_name("out"), "--old", old, "--from", link, timeout]
    with subprocess.Popen(receive, stderr=subprocess.PIPE, text=True) as receiver:
        reached = send(new, link, megabits)
        complaint = receiver.communicate()[1]
    heard = re.search(r"heard too little: (\d+) packets", complaint)
    if heard is None:
        raise SystemExit(f"the receiver should have timed out, but said: {complaint}")
    return [reached, f"{1 - int(heard[1]) / PACKETS:.2%}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        new, nothing, other = (Path(folder, name) for name in ("new", "nothing", "other"))
        new.write_bytes(noise(1, 1_000_000))
        table(["Rate in bit/s", "Error"], pacing(new))

        new.write_bytes(noise(1, SIZE))
        nothing.touch()
        other.write_bytes(noise(2, SIZE))
        rows = (
            [rate, *dropped(nothing, new, rate), *dropped(other, new, rate)]
            for rate in (100, 250, 1000, 2000)
        )
        table(["Mbit/s asked", "Reached", "Dropped, no file", "Reached", "Dropped, unrelated"], rows)


if __name__ == "__main__":
    main()
