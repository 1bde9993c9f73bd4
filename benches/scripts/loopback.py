#!/usr/bin/env python3
"""Measures pacing, and the packets that a busy receiver drops, over loopback UDP.

Needs cargo. Each sender stops short of what its receiver needs, so the receiver times out and says
how many packets it heard.
"""

import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from running import PACKET, binary, table
from scaling import edited, noise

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


def dropped(old: Path, new: Path, megabits: int, packets: int) -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        link = f"udp://127.0.0.1:{probe.getsockname()[1]}"
    timeout = f"--timeout={5 + packets * PACKET * 8 / megabits / 1e6:.0f}"
    receive = [binary(), "receive", old.with_name("out"), "--old", old, "--from", link, timeout]
    with subprocess.Popen(receive, stderr=subprocess.PIPE, text=True) as receiver:
        flags = [f"--to={link}", f"--rate={megabits}Mbit", f"--packets={packets}"]
        subprocess.run([binary(), "send", new, *flags], check=True)
        complaint = receiver.communicate()[1]
    heard = re.search(r"heard too little: (\d+) packets", complaint)
    if heard is None:
        raise SystemExit(f"the receiver should have timed out, but said: {complaint}")
    return f"{1 - int(heard[1]) / packets:.2%}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        new, nothing, half, other = (Path(folder, name) for name in ("new", "a", "b", "c"))
        new.write_bytes(noise(1, 1_000_000))
        table(["Rate in bit/s", "Error"], pacing(new))

        data = noise(1, SIZE)
        new.write_bytes(data)
        nothing.touch()
        half.write_bytes(edited(data, 1000, SIZE // 2000))
        other.write_bytes(noise(2, SIZE))
        cases = [(nothing, PACKETS), (half, PACKETS // 2), (other, PACKETS)]
        rows = (
            [rate, *(dropped(old, new, rate, packets) for old, packets in cases)]
            for rate in (100, 250, 500, 1000, 1500)
        )
        table(["Mbit/s", "No file", "Half changed", "Unrelated file"], rows)


if __name__ == "__main__":
    main()
