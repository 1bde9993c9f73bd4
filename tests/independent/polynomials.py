"""Polynomials over GF(p): lists of coefficients, lowest first, with no zeros on top."""

from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from operator import mul

from .wire import Rejected, integer

Polynomial = list[int]


def trim(a: Polynomial) -> Polynomial:
    while a and a[-1] == 0:
        a.pop()
    return a


@dataclass(frozen=True)
class Ring:
    """The polynomials over one prime field."""

    p: int

    def evaluate(self, a: Polynomial, x: int) -> int:
        value = 0
        for coefficient in reversed(a):
            value = (value * x + coefficient) % self.p
        return value

    def scale(self, a: Polynomial, factor: int) -> Polynomial:
        return trim([coefficient * factor % self.p for coefficient in a])

    def monic(self, a: Polynomial) -> Polynomial:
        return self.scale(a, pow(a[-1], -1, self.p))

    def subtract(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return trim([(x - y) % self.p for x, y in zip_longest(a, b, fillvalue=0)])

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        product = [0] * (len(a) + len(b))
        for i, x in enumerate(a):
            product[i : i + len(b)] = [c + x * y for c, y in zip(product[i:], b, strict=False)]
        return trim([coefficient % self.p for coefficient in product])

    def divide(self, a: Polynomial, b: Polynomial) -> tuple[Polynomial, Polynomial]:
        """The quotient and the remainder."""
        inverse, below_top = pow(b[-1], -1, self.p), b[-2::-1]
        quotient: Polynomial = []
        for coefficient in reversed(a[len(b) - 1 :]):
            quotient.insert(
                0, (coefficient - sum(map(mul, quotient, below_top))) * inverse % self.p
            )
        taken = [sum(map(mul, quotient, b[k::-1])) for k in range(len(b) - 1)]
        return quotient, self.subtract(a[: len(b) - 1], taken)

    def gcd(self, a: Polynomial, b: Polynomial) -> Polynomial:
        while b:
            a, b = b, self.divide(a, b)[1]
        return self.monic(a)

    def power(self, shift: int, exponent: int, modulus: Polynomial) -> Polynomial:
        """(x + shift)^exponent, modulo a polynomial of degree n.

        Polynomials are multiplied as long integers, with `size` bytes for each coefficient. Then
        each term from x^n up is replaced by its remainder, which is worked out beforehand.
        """
        n, p = len(modulus) - 1, self.p
        size = (2 * p.bit_length() + (2 * n * (shift + 2)).bit_length()) // 8 + 1

        def packed(a: Polynomial) -> int:
            return integer(b"".join([c.to_bytes(size, "little") for c in a]))

        def unpacked(number: int) -> Polynomial:
            data = number.to_bytes(size * n, "little")
            return [int.from_bytes(data[at : at + size], "little") % p for at in places]

        places, remainder, remainders = range(0, size * n, size), [0] * (n - 1) + [1], []
        for _ in range(n):
            remainder = self.divide([0, *remainder], modulus)[1]
            remainders.append(packed(remainder))
        result = [1]
        for bit in f"{exponent:b}":
            product = packed(result) ** 2
            if bit == "1":
                product = (product << 8 * size) + product * shift
            high = product >> 8 * size * n
            low = product - (high << 8 * size * n)
            result = unpacked(sum(map(mul, unpacked(high), remainders), low))
        return trim(result)

    def with_roots(self, roots: list[int]) -> Polynomial:
        a = [1]
        for root in roots:
            a = [(x - root * y) % self.p for x, y in zip([0, *a], [*a, 0], strict=True)]
        return a

    def interpolate(self, points: list[tuple[int, int]]) -> tuple[Polynomial, Polynomial]:
        """By Newton's method: the polynomial through the points, and the one that is 0 at all."""
        through: Polynomial = []
        vanishing = [1]
        for x, y in points:
            excess = (self.evaluate(through, x) - y) * pow(self.evaluate(vanishing, x), -1, self.p)
            through = self.subtract(through, self.scale(vanishing, excess % self.p))
            vanishing = self.multiply([-x % self.p, 1], vanishing)
        return through, vanishing

    def simple_roots(self, a: Polynomial, first_shift: int = 1) -> list[int]:
        """Cantor and Zassenhaus: part the roots by whether root + shift is a square."""
        if len(a) <= 2:
            return [-a[0] % self.p] if len(a) == 2 else []
        for shift in range(first_shift, first_shift + 64):
            factor = self.gcd(a, self.subtract(self.power(shift, (self.p - 1) // 2, a), [1]))
            if 1 < len(factor) < len(a):
                return self.simple_roots(factor, shift + 1) + self.simple_roots(
                    self.divide(a, factor)[0], shift + 1
                )
        raise Rejected("a polynomial lacks some of its roots")

    def roots(self, a: Polynomial) -> Counter[int]:
        """All roots of a monic polynomial, with their repeats."""
        derivative = trim([k * coefficient % self.p for k, coefficient in enumerate(a)][1:])
        found: Counter[int] = Counter()
        for root in self.simple_roots(self.divide(a, self.gcd(a, derivative))[0]):
            while self.evaluate(a, root) == 0:
                a = self.divide(a, [-root % self.p, 1])[0]
                found[root] += 1
        return found
