"""Exact worst cases over every distribution that fits what you know."""

import importlib
from typing import TYPE_CHECKING, Any

from sharpbound.errors import ModelError
from sharpbound.loading import load, loads
from sharpbound.model.distribution import Distribution
from sharpbound.model.functions import (
    Cov,
    CVaR,
    E,
    P,
    VaR,
    Var,
    between,
    huber,
    maximum,
    minimum,
    offer_price,
    outer,
    piecewise_linear,
    psd,
    sqrt,
    truncated_l1,
    wasserstein,
)
from sharpbound.model.functions import all_of as all  # noqa: F401
from sharpbound.model.functions import any_of as any  # noqa: F401
from sharpbound.model.functions import total as sum  # noqa: F401
from sharpbound.model.result import Result
from sharpbound.model.symbols import Auxiliary, Decision, Parameter, RandomVariable
from sharpbound.solving.problem import Problem
from sharpbound.version import __version__

if TYPE_CHECKING:  # the names of _ON_DEMAND, for type checkers
    pass

# Public names whose modules are imported on first use, to keep start-up short.
_ON_DEMAND: dict[str, str] = {}

# `all`, `any` and `sum` are public too, but a star import must not hide Python's own.
__all__ = [
    "Auxiliary",
    "CVaR",
    "Cov",
    "Decision",
    "Distribution",
    "E",
    "ModelError",
    "P",
    "Parameter",
    "Problem",
    "RandomVariable",
    "Result",
    "VaR",
    "Var",
    "__version__",
    "between",
    "huber",
    "load",
    "loads",
    "maximum",
    "minimum",
    "offer_price",
    "outer",
    "piecewise_linear",
    "psd",
    "sqrt",
    "truncated_l1",
    "wasserstein",
]


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'sharpbound' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sharpbound.{_ON_DEMAND[name]}"), name)
