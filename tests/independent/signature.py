"""Verifies a manifest's Ed25519 signature strictly (stream.md, "The manifest")."""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from .wire import integer

PRIME = 2**255 - 19
CURVE_D = -121_665 * pow(121_666, -1, PRIME) % PRIME
GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493


def has_small_order(point: bytes) -> bool:
    """Orders 1, 2 and 4 have y = 1, −1 and 0. Order 8 doubles to y = 0, so there x² = −y²."""
    y = integer(point) % 2**255
    return y * (y**2 - 1) * (CURVE_D * y**4 + 2 * y**2 - 1) % PRIME == 0


def verifies(public_key: bytes, signature: bytes, message: bytes) -> bool:
    if len(signature) != 64 or integer(signature[32:]) >= GROUP_ORDER:
        return False
    if has_small_order(public_key) or has_small_order(signature[:32]):
        return False
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, message)
    except InvalidSignature:
        return False
    return True
