"""Where the tests find the captured streams, and the keys that those were sent with."""

from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

STREAMS = Path(__file__).parent.parent / "streams"
KEY = bytes([1] * 32)
SIGNER = Ed25519PrivateKey.from_private_bytes(bytes([2] * 32)).public_key().public_bytes_raw()


def capture(name: str) -> bytes:
    return (STREAMS / f"{name}.cast").read_bytes()
