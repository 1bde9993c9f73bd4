"""Finds the sender's elements from one's own and the evaluations (stream.md, "Evaluations")."""

from collections import Counter

from .coded import Heard, slots
from .polynomials import P, Polynomial, divide, interpolate, monic, multiply, roots, subtract
from .wire import TooFew, integer, require

FIRST_POINT = 0x3243F6A8885A308D313198A2E0370734
FACTORS = [pow(3, (P - 1) >> (j + 1), P) for j in range(64)]


def point(number: int) -> int:
    x = FIRST_POINT
    for j, factor in enumerate(FACTORS):
        if number >> j & 1:
            x = x * factor % P
    return x


def characteristic(elements: list[int], x: int) -> int:
    value = 1
    for element in elements:
        value = value * (x - element) % P
    return value


def fit(quotients: list[tuple[int, int]], surplus: int) -> tuple[Polynomial, Polynomial] | None:
    """Monic P and Q with deg P − deg Q = `surplus`, if two values more than they need agree.

    Each step of Euclid's algorithm is a fraction through all the points, and the difference of
    its degrees falls from step to step.
    """
    top, last_top = interpolate(quotients)
    bottom: Polynomial = [1]
    last_bottom: Polynomial = []
    while top and len(top) - len(bottom) > surplus:
        quotient, remainder = divide(last_top, top)
        last_top, top = top, remainder
        last_bottom, bottom = bottom, subtract(last_bottom, multiply(quotient, bottom))
    if not top or len(top) - len(bottom) != surplus or top[-1] != bottom[-1]:
        return None
    needed = len(top) - 1 + len(bottom) - 1
    return (monic(top), monic(bottom)) if needed + 2 <= len(quotients) else None


def reconcile(own: list[int], count: int, heard: Heard) -> Counter[int]:
    """The sender's multiset, which has `count` elements."""
    values = list(slots(heard, 16, len(next(iter(heard.values()))) // 16))
    surplus = count - len(own)
    quotients: list[tuple[int, int]] = []
    next_try = abs(surplus) + 2
    if len(values) < next_try:
        raise TooFew(f"{len(values)} evaluations, for a difference of at least {abs(surplus)}")
    for used, (number, value) in enumerate(values, 1):
        require(integer(value) < P, "an evaluation of p or more")
        x = point(number)
        if divisor := characteristic(own, x):
            quotients.append((x, integer(value) * pow(divisor, -1, P) % P))
        if used in (next_try, len(values)):
            next_try *= 2
            if fraction := fit(quotients, surplus):
                gained, lost = map(roots, fraction)
                require(all(element < 2**126 for element in gained), "a root is no element")
                require(lost <= Counter(own), "a root of Q is not held")
                return Counter(own) - lost + gained
    raise TooFew(f"{len(values)} evaluations fit no fraction")
