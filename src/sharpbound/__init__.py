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

if TYPE_CHECKING:
    from sharpbound import models, samples
    from sharpbound.applications.embedding import to_cvxpy
    from sharpbound.applications.squares import is_nonnegative, is_sos, is_sos_convex
    from sharpbound.checker.verify import verify
    from sharpbound.model.storage import load_result
    from sharpbound.proving.certificate import Certificate, NotProved
    from sharpbound.solving.sweep import Sweep

# Public names whose modules are imported on first use, to keep start-up short.
_ON_DEMAND = {
    "Certificate": "proving.certificate",
    "NotProved": "proving.certificate",
    "Sweep": "solving.sweep",
    "is_nonnegative": "applications.squares",
    "is_sos": "applications.squares",
    "is_sos_convex": "applications.squares",
    "load_result": "model.storage",
    "to_cvxpy": "applications.embedding",
    "verify": "checker.verify",
}
_MODULES = ("models", "samples")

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
    "Certificate",
    "NotProved",
    "Sweep",
    "is_nonnegative",
    "is_sos",
    "is_sos_convex",
    "load_result",
    "to_cvxpy",
    "verify",
    "models",
    "samples",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"sharpbound.{name}")
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'sharpbound' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sharpbound.{_ON_DEMAND[name]}"), name)
