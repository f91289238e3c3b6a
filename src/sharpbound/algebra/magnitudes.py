"""How large things are: powers of two, and the distances over which functions change."""

import math
from fractions import Fraction

import numpy as np

from sharpbound.algebra.forms import Form, Number
from sharpbound.algebra.numeric import AtPoints

_NO_VALUE = 1e-12  # relative to its terms
_NO_STEP = 1e-14  # relative to the centre


def ratio(top: Number, bottom: Number) -> Number:
    if bottom == 1 or not top:
        return top
    return Fraction(top, bottom) if type(top) is int and type(bottom) is int else top / bottom


def power_of_two(size: Number) -> float:
    return 2.0 ** min(max(round(math.log2(size)), -1000), 1000) if size else 1.0


def polynomial_reach(values: list[Number]) -> float:
    """How far from 0 the polynomial's terms grow as large as its constant."""
    sizes = [math.exp((_log(values[0]) - _log(value)) / k) for k, value in enumerate(values) if k and value]
    return min(sizes, default=math.inf)


def _log(value: Number) -> float:
    if type(value) is Fraction and value:
        return math.log(abs(value.numerator)) - math.log(value.denominator)
    return math.log(abs(value)) if value else -math.inf


_STEPS = 2.0 ** np.arange(-120, 121)


def crossing(form: Form, variable: int, centres: dict[int, Number]) -> float:
    """How far one variable moves from the centre before the form changes by as much as its value there."""
    if any(term.kind == "indicator" for term in form.nonlinear):  # a jump has no width
        return math.inf
    columns = {v: np.full(2 * len(_STEPS) + 1, float(centres[v])) for v in form.variables}
    columns[variable] = columns[variable] + np.concatenate([[0], _STEPS, -_STEPS])
    with np.errstate(all="ignore"):
        at = AtPoints(columns, len(columns[variable]))
        values = at.value(form)
        changed = (np.abs(values[1:] - values[0]).reshape(2, -1) >= abs(values[0])).any(axis=0)
    step = float(_STEPS[np.argmax(changed)])
    is_rounding = abs(values[0]) <= _NO_VALUE * at.size(form)[0] or step <= _NO_STEP * abs(centres[variable])
    return step if changed.any() and not is_rounding else math.inf


def short_decimals(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The values, rounded to eight digits below their scale."""
    digits = np.clip(8 - np.floor(np.log10(scales)), -22, 22)
    up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
    with np.errstate(all="ignore"):
        return np.round(values * up / down) * down / up + 0.0
