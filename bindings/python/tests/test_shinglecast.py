"""SHINGLECAST in the environment names the command, where that is not on the PATH."""

import array
import itertools
import os
import random
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import shinglecast

COMMAND = os.environ.get("SHINGLECAST", "shinglecast")
OLD = random.Random(1).randbytes(60_000)
NEW = OLD[:20_000] + b"an edit" + OLD[20_100:]


def sync(packets, receiver):
    for packet in itertools.islice(packets, 2000):
        receiver.push(packet)
        if received := receiver.solve():
            return received
    return None


def test_the_readme_s_example_runs(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    exec(readme.split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out.startswith("heard ")


def test_any_buffer_will_do():
    strided = memoryview(bytes(byte for byte in NEW for _ in range(2)))[::2]
    for data in (bytearray(NEW), strided, array.array("d", NEW[:8000])):
        packets = map(memoryview, shinglecast.Sender(data))
        assert sync(packets, shinglecast.Receiver(bytearray(OLD))).data == bytes(data)


def test_options_reach_the_stream():
    key, seed = bytes(range(32)), bytes(32)
    sender = shinglecast.Sender(
        NEW, key=key, encrypt=True, signing_key=seed, serial=7, channel="maps", pack=True,
        packet_size=300, patch_from=[OLD], level=3,
    )  # fmt: skip
    options = {"key": key, "channel": "maps", "trusted": [shinglecast.public_key(seed)]}
    received = sync(itertools.islice(sender, 0, None, 2), shinglecast.Receiver(OLD, **options))
    assert (received.data, received.serial, received.way) == (NEW, 7, "patch")
    assert received.bytes_heard == 300 * received.packets_heard

    for change, words in [({"key": None}, "key"), ({"newest": (8, received.digest)}, "not newer")]:
        receiver = shinglecast.Receiver(**options | change)
        assert sync(itertools.islice(sender, 50), receiver) is None
        assert words in receiver.progress()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: shinglecast.Sender(b"", packet_size=63), ValueError, "from 64"),
        (lambda: shinglecast.Sender(b"", start=-1), shinglecast.OptionError, "start"),
        (lambda: shinglecast.Sender(b"", encrypt=True), shinglecast.Error, "shared key"),
        (lambda: shinglecast.Sender(b"", key=b"short"), shinglecast.OptionError, "32 bytes"),
        (lambda: shinglecast.Sender(b"", serial="1"), TypeError, "serial"),
        (lambda: shinglecast.Sender(b"", nonsense=1), TypeError, "nonsense"),
        (lambda: shinglecast.Sender(7), TypeError, "int"),
        (lambda: shinglecast.Sender("/no/such/file"), OSError, "/no/such/file"),
        (lambda: shinglecast.Receiver("/no/such/file"), shinglecast.StorageError, "/no/such"),
    ],
)
def test_exceptions_name_the_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_directory_is_mirrored_by_path(tmp_path):
    source, out = tmp_path / "source", tmp_path / "out"
    (source / "folder").mkdir(parents=True)
    (source / "folder" / "file").write_bytes(NEW)
    (source / "skip.tmp").touch()
    out.mkdir()
    (out / "stray").write_bytes(OLD)
    sender = shinglecast.Sender(source, exclude=["*.tmp"])
    with pytest.raises(shinglecast.IncompleteError, match="too little"):
        shinglecast.receive(out, itertools.islice(sender, 1))
    with pytest.raises(ZeroDivisionError):
        shinglecast.receive(out, (bytes(1 // n) for n in (1, 0)))
    assert shinglecast.receive(out, sender, delete=True).way == "shingles"
    assert os.listdir(out) == ["folder"] and (out / "folder" / "file").read_bytes() == NEW


def test_streams_pass_to_and_from_the_command(tmp_path):
    file = tmp_path / "file"
    file.write_bytes(OLD)
    stream = b"".join(itertools.islice(shinglecast.Sender(NEW), 20))
    subprocess.run([COMMAND, "receive", file], input=stream, check=True)
    assert file.read_bytes() == NEW

    stream = subprocess.check_output([COMMAND, "send", file, "--packets=20"])
    packets = (stream[start : start + 1200] for start in range(0, len(stream), 1200))
    assert sync(packets, shinglecast.Receiver(OLD)).data == NEW


def test_other_threads_run_while_a_sender_prepares():
    """With so long a switch interval, only a call that releases the GIL lets the thread in."""
    data, go, ran = OLD * 20, threading.Event(), threading.Event()
    thread = threading.Thread(target=lambda: go.wait() and ran.set())
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        thread.start()
        go.set()
        assert any(shinglecast.Sender(data) and ran.is_set() for _ in range(100))
    finally:
        sys.setswitchinterval(interval)
        thread.join()


def test_a_forked_process_does_not_wait_for_threads_that_it_lacks():
    script = """
import os, shinglecast
data = os.urandom(4_000_000)
shinglecast.Sender(data)
if (child := os.fork()) == 0:
    shinglecast.Sender(data)
    os._exit(0)
raise SystemExit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True, timeout=120)
