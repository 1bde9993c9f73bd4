#!/usr/bin/env python3
"""Measures pacing, top speed, and the packets that a busy receiver drops, over loopback UDP.

Needs cargo and Linux. Each stream stops short of what its receiver needs, so the receiver times out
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
UDP_SEGMENT = 103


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


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def top_speed(new: Path) -> int:
    """The Mbit/s of an unhindered sender, by the loopback interface's own count."""
    counter = Path("/sys/class/net/lo/statistics/tx_bytes")
    flags = [f"--to=udp://127.0.0.1:{free_port()}", "--rate=100Gbit", f"--packets={5 * PACKETS}"]
    before, samples = int(counter.read_text()), []
    with subprocess.Popen([binary(), "send", new, *flags]) as sender:
        while sender.poll() is None:
            samples.append((time.perf_counter(), int(counter.read_text()) - before))
            time.sleep(0.01)
    first, *_, last = (when for when, sent in samples if 0.1 < sent / samples[-1][1] < 0.9)
    return round(4 * PACKETS * PACKET * 8 / (last - first) / 1e6)


def replay(stream: bytes, port: int, megabits: int) -> int:
    """Sends packets that were made beforehand, and returns the Mbit/s that it reached."""
    burst = 16 * PACKET
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, PACKET)
        began = time.perf_counter()
        for start in range(0, len(stream), burst):
            if (early := began + start * 8 / megabits / 1e6 - time.perf_counter()) > 0:
                time.sleep(early)
            link.sendto(stream[start : start + burst], ("127.0.0.1", port))
        return round(len(stream) * 8 / (time.perf_counter() - began) / 1e6)


def dropped(old: Path, stream: bytes, megabits: int) -> str:
    port, timeout = free_port(), 3 + len(stream) * 8 / megabits / 1e6
    flags = [f"--old={old}", f"--from=udp://127.0.0.1:{port}", f"--timeout={timeout:.1f}"]
    receive = [binary(), "receive", old.with_name("out"), *flags]
    with subprocess.Popen(receive, stderr=subprocess.PIPE, text=True) as receiver:
        time.sleep(1)
        reached = replay(stream, port, megabits)
        complaint = receiver.communicate()[1]
    heard = re.search(r"heard too little: (\d+) packets", complaint)
    if heard is None:
        raise SystemExit(f"the receiver should have timed out, but said: {complaint}")
    shortfall = f" (at {reached})" if reached < 0.97 * megabits else ""
    return f"{1 - int(heard[1]) / PACKETS:.1%}{shortfall}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        new, nothing, other = (Path(folder, name) for name in ("new", "nothing", "other"))
        new.write_bytes(noise(1, 1_000_000))
        table(["Rate in bit/s", "Error"], pacing(new))

        new.write_bytes(noise(1, SIZE))
        print(f"\nA sender reaches {top_speed(new)} Mbit/s.")
        nothing.touch()
        other.write_bytes(noise(2, SIZE))
        stream = subprocess.check_output([binary(), "send", new, f"--packets={PACKETS}"])
        rows = (
            [rate, dropped(nothing, stream, rate), dropped(other, stream, rate)]
            for rate in (100, 250, 1000, 2000, 4000)
        )
        table(["Mbit/s", "Dropped, with no file", "With an unrelated file"], rows)


if __name__ == "__main__":
    main()
