"""Finds the sender's elements from one's own and the evaluations (stream.md, "Evaluations")."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import prod
from operator import mul

from .coded import Heard, slots
from .polynomials import Polynomial, Ring
from .wire import TooFew, integer, require

FIRST_POINT = 0x3243F6A8885A308D313198A2E0370734
FACTOR_DEGREE = 16


@dataclass(frozen=True)
class Field(Ring):
    generator: int
    value_size: int
    element_limit: int

    @cached_property
    def turns(self) -> list[int]:
        """What each bit of a point's number multiplies it by."""
        return [pow(self.generator, (self.p - 1) >> (j + 1), self.p) for j in range(48)]

    def point(self, number: int) -> int:
        turns = (self.turns[j] for j in range(number.bit_length()) if number >> j & 1)
        return prod(turns, start=FIRST_POINT) % self.p

    def characteristic(self, factors: list[Polynomial], x: int) -> int:
        value, powers = 1, [pow(x, k, self.p) for k in range(FACTOR_DEGREE + 1)]
        for factor in factors:
            value = value * sum(map(mul, factor, powers)) % self.p
        return value

    def factors(self, elements: list[int]) -> list[Polynomial]:
        """Of χ. They are quicker to evaluate than one factor for each element."""
        starts = range(0, len(elements), FACTOR_DEGREE)
        return [self.with_roots(elements[at : at + FACTOR_DEGREE]) for at in starts]


WIDE = Field(463 * 2**118 + 1, 3, 16, 2**126)
NARROW = Field(27 * 2**59 + 1, 5, 8, 27 * 2**59)


def fit(
    ring: Ring, quotients: list[tuple[int, int]], surplus: int
) -> tuple[Polynomial, Polynomial] | None:
    """Monic P and Q with deg P − deg Q = `surplus`, if two values more than they need agree.

    Each step of Euclid's algorithm is a fraction through all the points, and the difference of
    its degrees falls from step to step.
    """
    top, last_top = ring.interpolate(quotients)
    bottom: Polynomial = [1]
    last_bottom: Polynomial = []
    while top and len(top) - len(bottom) > surplus:
        quotient, remainder = ring.divide(last_top, top)
        last_top, top = top, remainder
        last_bottom, bottom = bottom, ring.subtract(last_bottom, ring.multiply(quotient, bottom))
    if not top or len(top) - len(bottom) != surplus or top[-1] != bottom[-1]:
        return None
    needed = len(top) - 1 + len(bottom) - 1
    return (ring.monic(top), ring.monic(bottom)) if needed + 2 <= len(quotients) else None


def reconcile(field: Field, own: list[int], count: int, heard: Heard) -> Counter[int]:
    """The sender's multiset, which has `count` elements."""
    p, size = field.p, field.value_size
    values = list(slots(heard, size, len(next(iter(heard.values()))) // size))
    surplus = count - len(own)
    quotients: list[tuple[int, int]] = []
    next_try = abs(surplus) + 2
    if len(values) < next_try:
        raise TooFew(f"{len(values)} evaluations, for a difference of at least {abs(surplus)}")
    factors = field.factors(own)
    for used, (number, value) in enumerate(values, 1):
        require(integer(value) < p, "an evaluation of p or more")
        x = field.point(number)
        if divisor := field.characteristic(factors, x):
            quotients.append((x, integer(value) * pow(divisor, -1, p) % p))
        if used in (next_try, len(values)):
            next_try *= 2
            if fraction := fit(field, quotients, surplus):
                gained, lost = map(field.roots, fraction)
                require(max(gained, default=0) < field.element_limit, "a root is no element")
                require(lost <= Counter(own), "a root of Q is not held")
                return Counter(own) - lost + gained
    raise TooFew(f"{len(values)} evaluations fit no fraction")
