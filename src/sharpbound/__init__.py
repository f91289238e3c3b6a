"""Exact worst cases over every distribution that fits what you know."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sharpbound import models, samples
    from sharpbound.applications.embedding import to_cvxpy
    from sharpbound.checker.verify import verify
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
    from sharpbound.model.storage import load_result
    from sharpbound.model.symbols import Auxiliary, Decision, Parameter, RandomVariable
    from sharpbound.proving.certificate import Certificate, NotProved
    from sharpbound.solving.problem import Problem
    from sharpbound.solving.sweep import Sweep
    from sharpbound.squares.questions import is_nonnegative, is_sos, is_sos_convex
    from sharpbound.version import __version__

# Each public name is imported on first use, which keeps start-up short.
_NAMES = {
    "applications.embedding": "to_cvxpy",
    "squares.questions": "is_nonnegative is_sos is_sos_convex",
    "checker.verify": "verify",
    "errors": "ModelError",
    "loading": "load loads",
    "model.distribution": "Distribution",
    "model.functions": "CVaR Cov E P VaR Var all any between huber maximum minimum offer_price outer "
    "piecewise_linear psd sqrt sum truncated_l1 wasserstein",
    "model.result": "Result",
    "model.storage": "load_result",
    "model.symbols": "Auxiliary Decision Parameter RandomVariable",
    "proving.certificate": "Certificate NotProved",
    "solving.problem": "Problem",
    "solving.sweep": "Sweep",
    "version": "__version__",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
_INNER_NAMES = {"all": "all_of", "any": "any_of", "sum": "total"}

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
    if name in ("models", "samples"):
        return importlib.import_module(f"sharpbound.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sharpbound' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"sharpbound.{_HOMES[name]}"), _INNER_NAMES.get(name, name))
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_INNER_NAMES]
