"""What a column of the one-variable linear program is.

A column is a small distribution, named by one number z in a cell. Today it is all the mass at the point z. The
exchange methods and both ends of the bracket reach columns only through this class, for one row or for many.

Another kind is a subclass. One that spreads its mass, as a symmetric pair or a uniform segment does, also changes the
table to hold each function's integral over the column.
"""

from typing import Any

import numpy as np

from sharpbound.algebra.roots import horner


class Column:
    """Arrays of places have the rows on their last axis. `table` gives each row's `centre` and `scale`."""

    slides = True  # whether z can move continuously, as Newton's method needs

    def values(self, polynomials: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What a cell's polynomials, with the degrees on the first axis, come to for the columns at these places."""
        return horner(polynomials, places)

    def within(self, table: Any, ends: np.ndarray) -> np.ndarray:
        """The first and the last column between a lower and an upper end, which are on the first axis."""
        return ends

    def around(self, table: Any, places: np.ndarray) -> np.ndarray:
        """The columns next to these places, along the first axis. Among the columns, a function is least next to
        one of the places where it is locally least among all numbers."""
        return places


COLUMN = Column()
