#!/usr/bin/env python3
"""Measures pacing, top speed, and the packets that a busy receiver drops, over loopback UDP.

Needs cargo, GNU time and Linux. Each receiver follows, so it hears on while it solves and applies,
and its metrics say how many packets it heard.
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
PACKETS = 300_000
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
    flags = [f"--to=udp://127.0.0.1:{free_port()}", "--rate=100Gbit", f"--packets={2 * PACKETS}"]
    before, samples = int(counter.read_text()), []
    with subprocess.Popen([binary(), "send", new, *flags]) as sender:
        while sender.poll() is None:
            samples.append((time.perf_counter(), int(counter.read_text()) - before))
            time.sleep(0.01)
    first, *_, last = (when for when, sent in samples if 0.1 < sent / samples[-1][1] < 0.9)
    return round(1.6 * PACKETS * PACKET * 8 / (last - first) / 1e6)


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


def pipe_speed(new: Path) -> int:
    """The Mbit/s of a sender into a pipe, from its first byte to its last."""
    send, buffer = [binary(), "send", new, f"--packets={2 * PACKETS}"], bytearray(1 << 20)
    with subprocess.Popen(send, stdout=subprocess.PIPE, bufsize=0) as sender:
        sender.stdout.read(1)
        began = time.perf_counter()
        while sender.stdout.readinto(buffer):
            pass
        return round(2 * PACKETS * PACKET * 8 / (time.perf_counter() - began) / 1e6)


def dropped(old: Path, stream: bytes, megabits: int) -> str:
    port, timeout = free_port(), 3 + len(stream) * 8 / megabits / 1e6
    with tempfile.TemporaryDirectory() as folder:
        out, metrics, peak = (Path(folder, name) for name in ("out", "metrics", "peak"))
        flags = [f"--old={old}", f"--from=udp://127.0.0.1:{port}", f"--timeout={timeout:.1f}"]
        receive = [binary(), "receive", out, "--follow", f"--metrics={metrics}", *flags]
        meter = ["time", "--quiet", "--format=%M", f"--output={peak}"]
        with subprocess.Popen([*meter, *receive], stderr=subprocess.PIPE, text=True) as receiver:
            time.sleep(1)
            reached = replay(stream, port, megabits)
            complaint = receiver.communicate()[1]
        if receiver.returncode != 3:
            raise SystemExit(f"the receiver should have timed out, but said: {complaint}")
        heard = re.search(r"receive_packets_total{.*} (\d+)", metrics.read_text())
        megabytes = round(int(peak.read_text()) * 1024 / 1e6)
    shortfall = f" (at {reached})" if reached < 0.97 * megabits else ""
    return f"{1 - int(heard[1]) / PACKETS:.1%}{shortfall}, {megabytes} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        new, *olds = (Path(folder, name) for name in ("new", "nothing", "close", "half", "other"))
        new.write_bytes(noise(1, 1_000_000))
        table(["Rate in bit/s", "Error"], pacing(new))

        ours, other = noise(1, SIZE), noise(2, SIZE)
        new.write_bytes(ours)
        print(f"\nA sender reaches {top_speed(new)} Mbit/s, and {pipe_speed(new)} into a pipe.")
        half = (one[at : at + 4096] for at in range(0, SIZE, 8192) for one in (ours, other))
        for old, content in zip(olds, [b"", ours[:-100], b"".join(half), other]):
            old.write_bytes(content)
        stream = subprocess.check_output([binary(), "send", new, f"--packets={PACKETS}"])
        rows = ([rate, *(dropped(old, stream, rate) for old in olds)] for rate in (1000, 4000))
        heading = ["Dropped and memory, with no file", "A close one", "Half changed", "Unrelated"]
        table(["Mbit/s", *heading], rows)


if __name__ == "__main__":
    main()
