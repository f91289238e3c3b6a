"""One budget for the work and the memory of a check.

Every loop and every call of FLINT pays for itself before it runs, by the sizes of its operands. No clock is read, so
a file passes or fails alike on every machine. A step is priced at up to a microsecond of work and 100 bytes of memory.
`python benchmarks/budget.py` measures both on files that are made to be expensive.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from flint import fmpq_poly

from sharpbound.errors import LimitError

STEPS_PER_BYTE = 100
LEAST_BYTES = 100_000  # a shorter file has the budget of one of this size
WORD = 64  # bits


class Budget:
    __slots__ = ("spent", "steps")

    def __init__(self, steps: int) -> None:
        self.steps, self.spent = steps, 0


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def budget(size: int) -> Iterator[Budget]:
    """Hold all that is done inside to the budget of a file of `size` bytes. Outside, as in the prover, all is free."""
    own = Budget(STEPS_PER_BYTE * max(size, LEAST_BYTES))
    token = _current.set(own)
    try:
        yield own
    finally:
        _current.reset(token)


def spend(steps: int) -> None:
    if (own := _current.get()) is not None:
        own.spent += steps
        if own.spent > own.steps:
            raise LimitError(f"the check is past its limit of {own.steps:,} steps of work and memory")


def text_steps(length: int) -> int:
    """To write, copy or keep so many characters."""
    return length // 8


def number_steps(bits: int) -> int:
    """What the length of two fractions adds to their sum or product. The greatest common divisor takes most."""
    words = bits // WORD
    return words * math.isqrt(words) // 8


def height(poly: fmpq_poly) -> int:
    """A bound on the bits of any coefficient."""
    return poly.numer().height_bits() + poly.denom().bit_length()


def polynomial_steps(degree: int, bits: int) -> int:
    """For arithmetic whose result is a polynomial in one variable of that degree and height."""
    return 3 + (degree + 1) * (bits + WORD // 4) // (2 * WORD) + number_steps(bits)


def value_steps(degree: int, bits: int) -> int:
    """For the value, of so many bits, of a polynomial in one variable."""
    return 3 + degree // 4 + degree * bits // (32 * WORD) + number_steps(bits)


def factoring_steps(degree: int, bits: int) -> int:
    """Factors modulo a prime, their lifting, and the lattice reduction that joins them."""
    lifting = degree * (2 + degree // 4) * (4 + number_steps(bits + degree))
    return lifting + degree**4 * (1 + bits // (16 * WORD)) // 1000


def characteristic_steps(side: int, bits: int) -> int:
    """For the characteristic polynomial of a matrix of whole numbers, found modulo one prime after another."""
    primes = 1 + side * (bits + side.bit_length()) // WORD
    return primes * (side**3 // 300 + side**2 * (2 + bits // WORD) // 150 + side * primes // 400 + 1)
