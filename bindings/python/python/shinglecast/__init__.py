"""rsync for links that only go one way.

A `Sender` is an endless iterator of packets. A `Receiver` that holds any old version, or none,
is done after hearing about as much as it lacks. `receive` puts a file or a directory in place.
A `Carousel` sends content that keeps changing.
"""

from ._native import (
    Applied,
    Carousel,
    Edition,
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
    "Carousel",
    "Edition",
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
