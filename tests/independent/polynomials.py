"""Schoolbook polynomials over GF(p): lists of coefficients, lowest first, with no zeros on top."""

from collections import Counter
from itertools import zip_longest
from operator import mul

from .wire import Rejected

P = 463 * 2**118 + 1

Polynomial = list[int]


def trim(a: Polynomial) -> Polynomial:
    while a and a[-1] == 0:
        a.pop()
    return a


def evaluate(a: Polynomial, x: int) -> int:
    value = 0
    for coefficient in reversed(a):
        value = (value * x + coefficient) % P
    return value


def scale(a: Polynomial, factor: int) -> Polynomial:
    return trim([coefficient * factor % P for coefficient in a])


def monic(a: Polynomial) -> Polynomial:
    return scale(a, pow(a[-1], -1, P))


def subtract(a: Polynomial, b: Polynomial) -> Polynomial:
    return trim([(x - y) % P for x, y in zip_longest(a, b, fillvalue=0)])


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    product = [0] * (len(a) + len(b))
    for i, x in enumerate(a):
        product[i : i + len(b)] = [c + x * y for c, y in zip(product[i:], b, strict=False)]
    return trim([coefficient % P for coefficient in product])


def divide(a: Polynomial, b: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    inverse, below_top = pow(b[-1], -1, P), b[-2::-1]
    quotient: Polynomial = []
    for coefficient in reversed(a[len(b) - 1 :]):
        quotient.insert(0, (coefficient - sum(map(mul, quotient, below_top))) * inverse % P)
    taken = [sum(map(mul, quotient, b[k::-1])) for k in range(len(b) - 1)]
    return quotient, subtract(a[: len(b) - 1], taken)


def gcd(a: Polynomial, b: Polynomial) -> Polynomial:
    while b:
        a, b = b, divide(a, b)[1]
    return monic(a)


def power(a: Polynomial, exponent: int, modulus: Polynomial) -> Polynomial:
    result = [1]
    for bit in f"{exponent:b}":
        result = divide(multiply(result, result), modulus)[1]
        if bit == "1":
            result = divide(multiply(a, result), modulus)[1]
    return result


def interpolate(points: list[tuple[int, int]]) -> tuple[Polynomial, Polynomial]:
    """By Newton's method: the polynomial through the points, and the one that is 0 at all."""
    through: Polynomial = []
    vanishing = [1]
    for x, y in points:
        excess = (evaluate(through, x) - y) * pow(evaluate(vanishing, x), -1, P)
        through = subtract(through, scale(vanishing, excess % P))
        vanishing = multiply([-x % P, 1], vanishing)
    return through, vanishing


def simple_roots(a: Polynomial, first_shift: int = 1) -> list[int]:
    """Cantor and Zassenhaus: part the roots by whether root + shift is a square."""
    if len(a) <= 2:
        return [-a[0] % P] if len(a) == 2 else []
    for shift in range(first_shift, first_shift + 64):
        factor = gcd(a, subtract(power([shift, 1], (P - 1) // 2, a), [1]))
        if 1 < len(factor) < len(a):
            return simple_roots(factor, shift + 1) + simple_roots(divide(a, factor)[0], shift + 1)
    raise Rejected("a polynomial lacks some of its roots")


def roots(a: Polynomial) -> Counter[int]:
    """All roots of a monic polynomial, with their repeats."""
    derivative = trim([k * coefficient % P for k, coefficient in enumerate(a)][1:])
    found: Counter[int] = Counter()
    for root in simple_roots(divide(a, gcd(a, derivative))[0]):
        while evaluate(a, root) == 0:
            a = divide(a, [-root % P, 1])[0]
            found[root] += 1
    return found
