"""rsync for links that only go one way.

A `Sender` is an endless iterator of packets. A `Receiver` that holds any old version, or none,
is done after hearing about as much as it lacks. `receive` puts a file or a directory in place.
"""

from ._native import (
    Applied,
    Error,
    IncompleteError,
    OptionError,
    Received,
    Receiver,
    Sender,
    StorageError,
    __version__,
    public_key,
    receive,
)

__all__ = [
    "Applied",
    "Error",
    "IncompleteError",
    "OptionError",
    "Received",
    "Receiver",
    "Sender",
    "StorageError",
    "__version__",
    "public_key",
    "receive",
]
