"""Decodes a capture or a spool, and writes the file or directory string to standard output."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from .receiver import Way, receive
from .wire import Rejected, TooFew


def read_keys(path: Path | None, label: str) -> list[bytes]:
    """See stream.md, "Stored files"."""
    if path is None:
        return []
    lines = [line.partition("#")[0].split() for line in path.read_text().splitlines()]
    keys = [bytes.fromhex(words[1]) for words in lines if len(words) == 2 and words[0] == label]
    return keys or sys.exit(f"{path} holds no {label}")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("capture", type=Path)
    parser.add_argument("--old", type=Path)
    parser.add_argument("--way", choices=[way.value for way in Way])
    parser.add_argument("--key", type=Path)
    parser.add_argument("--trust", type=Path)
    parser.add_argument("--channel", default="")
    arguments = parser.parse_args()
    try:
        received = receive(
            arguments.capture.read_bytes(),
            arguments.old.read_bytes() if arguments.old else b"",
            way=Way(arguments.way) if arguments.way else None,
            key=next(iter(read_keys(arguments.key, "shinglecast-shared-key")), b""),
            channel=arguments.channel.encode(),
            trusted=read_keys(arguments.trust, "shinglecast-public-key"),
        )
    except (Rejected, TooFew) as error:
        sys.exit(str(error))
    print(f"{len(received.data)} bytes, by {received.way.value}", file=sys.stderr)
    sys.stdout.buffer.write(received.data)


if __name__ == "__main__":
    main()
