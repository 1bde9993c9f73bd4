"""Restores the headers of zip files (pieces.md, "Zip headers")."""

from .wire import Reader, integer, put_word, word_at

TIMES_FIELD = 0x5455


def short_at(header: bytearray, at: int) -> int:
    return integer(header[at : at + 2])


def extra_times(header: bytearray, at: int, end: int) -> range:
    """The offsets of the times in the extra fields that lie from `at` up to `end`."""
    while at + 4 <= end:
        following = at + 4 + short_at(header, at + 2)
        times = range(at + 5, min(following, end) - 3, 4)
        if short_at(header, at) == TIMES_FIELD and times:
            return times[:3]
        at = following
    return range(0)


class ZipHeaders:
    """What one string's headers pass on to those after them."""

    def __init__(self) -> None:
        self.times = [0] * 4
        self.leads_to = 0

    def restore(self, header: bytearray, reader: Reader, time_at: int, lengths_at: int) -> None:
        """Appends the name and the extra fields, and restores the times."""
        extra = len(header) + short_at(header, lengths_at)
        end = extra + short_at(header, lengths_at + 2)
        header += reader.take(end - len(header))
        for k, at in enumerate([time_at, *extra_times(header, extra, end)]):
            self.times[k] = put_word(header, at, word_at(header, at) + self.times[k])

    def local(self, reader: Reader) -> bytes:
        header = bytearray(b"PK\3\4" + reader.take(26))
        self.restore(header, reader, 10, 26)
        return bytes(header)

    def central(self, reader: Reader) -> bytes:
        header = bytearray(b"PK\1\2" + reader.take(42))
        self.restore(header, reader, 12, 28)
        offset = put_word(header, 42, word_at(header, 42) + self.leads_to)
        self.leads_to = offset + word_at(header, 20) + short_at(header, 28) + 30
        return bytes(header) + reader.take(short_at(header, 32))
