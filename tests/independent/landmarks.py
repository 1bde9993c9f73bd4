"""Guesses which of one's own letters the sender still has (stream.md, "Landmarks")."""

from itertools import pairwise

from .coded import Heard, slots
from .letters import Letter
from .wire import MASK64, ODD, integer


def survivors(own: list[Letter], count: int, heard: Heard) -> list[Letter]:
    """Drops each stretch between two landmarks that is more than twice as long as the sender's."""
    places = {letter.name % 2**32: place for place, letter in enumerate(own)}
    shared = {
        ((slot * ODD & MASK64) >> 32) * count >> 32: places[integer(name)]
        for slot, name in slots(heard, 4, len(next(iter(heard.values()))) // 4)
        if integer(name) in places
    }
    anchors = [(-1, -1), *sorted(shared.items()), (count, len(own))]
    kept = set(shared.values())
    for (number, place), (next_number, next_place) in pairwise(anchors):
        if next_place - place <= 2 * (next_number - number):
            kept.update(range(place + 1, next_place))
    return [own[place] for place in sorted(kept)]
