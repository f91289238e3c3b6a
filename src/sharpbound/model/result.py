"""The answer to a problem, and its JSON form."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError
from sharpbound.files import PathLike, write_atomically
from sharpbound.model.distribution import Distribution
from sharpbound.model.modelfile import model_text
from sharpbound.model.specification import Model

if TYPE_CHECKING:
    from sharpbound.proving.certificate import Certificate

FORMAT = 1
STATUSES = ("optimal", "bracketed", "infeasible", "unbounded", "failed")


@dataclass(frozen=True, eq=False)
class Result:
    """A bound with its evidence. The true answer lies in [lower, upper].

    Attributes
    ----------
    status
        "optimal", "bracketed", "infeasible", "unbounded" or "failed".
    value
        The safe end of the bracket. Infinite if unbounded, NaN if infeasible or failed.
    lower, upper
        The bracket. An end that is not known is infinite.
    attained
        Whether the distribution reaches the bound, rather than only coming within the tolerance of it.
    method
        The method that gave the bound.
    decisions
        The chosen value of each decision.
    shadow_prices
        For each entry of `given`, the change of the value per unit added to its right-hand side.
    distribution
        A worst distribution, or None.
    message
        What a status other than "optimal" means, and what to try.
    sos_certificate
        With `method="sos"`, the multipliers and Gram matrices in the user's units.
    """

    status: str
    value: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    attained: bool = False
    method: str = ""
    decisions: Mapping[str, Any] = field(default_factory=dict)
    shadow_prices: Sequence[Any] = ()
    distribution: Distribution | None = None
    message: str = ""
    sos_certificate: Mapping[str, Any] | None = field(default=None, repr=False)
    _model: Model | None = field(default=None, repr=False)  # with the parameter values that were solved
    _thresholds: Sequence[float] = field(default=(), repr=False)  # of each CVaR, for a reducing method; not stored

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data, with None for a missing or infinite number."""
        law = self.distribution
        keys = ("status", "value", "lower", "upper", "attained", "method", "decisions", "shadow_prices")
        content = {"format": FORMAT, **{key: getattr(self, key) for key in keys}}
        content["distribution"] = None if law is None else {"points": law.points, "weights": law.weights}
        content["message"] = self.message
        if self.sos_certificate is not None:
            content["sos_certificate"] = self.sos_certificate
        return plain(content)

    def to_json(self) -> str:
        """The strict JSON object that `sharpbound solve --json` prints."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, path: PathLike) -> None:
        """Write the result and its model as JSON. `sb.load_result` reads it back."""
        content = self.to_dict()
        if self._model is not None:
            content["model"] = model_text(self._model)
        if math.isinf(self.value):  # null does not say which infinity
            content["sign"] = 1 if self.value > 0 else -1
        text = json.dumps(content, allow_nan=False) + "\n"
        if len(text) > limits.RESULT_BYTES:
            raise LimitError(f"the result is past the limit of {limits.RESULT_BYTES >> 20} MB that can be read back")
        write_atomically(path, text)

    def plot(self, ax: Any = None) -> Any:
        """Draw the worst distribution on Matplotlib axes, and return them."""
        from sharpbound.presentation.plots import plot_result

        return plot_result(self, ax)

    def certify(self) -> Certificate:
        """Prove the safe end in exact arithmetic, and return the `Certificate`."""
        from sharpbound.proving.prover import certify

        return certify(self)


def plain(value: Any) -> Any:
    """Nested arrays and mappings as lists and dictionaries, with None for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
