"""Reading back what `Result.save` wrote."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, located, shorten
from sharpbound.files import PathLike
from sharpbound.model.distribution import Distribution
from sharpbound.model.modelfile import parse_model
from sharpbound.model.result import FORMAT, STATUSES, Result
from sharpbound.model.specification import Model
from sharpbound.model.strict_json import read_json
from sharpbound.model.symbols import Variable

_WORDS = {dict: "an object", list: "a list", str: "a string", bool: "true or false"}
_SOS_ARRAYS = ("lambda", "delta", "Q")
_WEIGHT_ERROR = 1e-6  # of their sum, so that weights rounded by another program still read


def load_result(path: PathLike) -> Result:
    """Read a result that `Result.save` wrote, or that `sharpbound solve --json` printed.

    Only a saved result holds its model, which `certify` and `plot` need. Nothing is solved or checked again.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w", lower=0)
    >>> result = sb.Problem(maximize=sb.P[w >= 4], given=[sb.E[w] == 1]).solve()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "result.json"))
    ...     sb.load_result(pathlib.Path(folder, "result.json")).value == result.value
    True
    """
    content = read_json(path, limits.RESULT_BYTES)
    with located(str(path)):
        try:
            return _result(content)
        except RecursionError:
            raise LimitError("the file holds brackets nested too deeply") from None


def _result(content: Any) -> Result:
    if type(content) is not dict or "status" not in content:
        raise ModelError("this is not a saved result; `Result.save` and `sharpbound solve --save` write one")
    version = content.get("format")
    if type(version) is not int or version < 1:
        raise ModelError(f"format must be the whole number {FORMAT}")
    if version > FORMAT:
        raise ModelError(f"the result has a format newer than this release's {FORMAT}; upgrade sharpbound")
    if (status := content["status"]) not in STATUSES:
        raise ModelError(f"`status` must be one of {', '.join(STATUSES)}")
    model = None
    if "model" in content:
        text = _entry(content, "model", str)
        with located("model"):
            model = parse_model(text)
    decisions = {
        name: _numbers(value, f"decisions.{name}") for name, value in _entry(content, "decisions", dict).items()
    }
    if decisions and model is not None and model.decisions:
        _check_shapes("decisions", decisions, model.decisions, ())
    prices = [_numbers(price, "shadow_prices", missing=True) for price in _entry(content, "shadow_prices", list)]
    if prices and model is not None:
        shapes = [node.args[0].shape if node.op == "psd" else node.shape for node in model.given]
        if [np.shape(price) for price in prices] != shapes:
            raise ModelError("`shadow_prices` does not fit the model's `given`")
    return Result(
        status,
        *_bracket(content, model),
        attained=_entry(content, "attained", bool),
        method=_entry(content, "method", str),
        decisions=decisions,
        shadow_prices=prices,
        distribution=_distribution(content, model, decisions),
        message=_entry(content, "message", str) if "message" in content else "",
        sos_certificate=_with_arrays(_entry(content, "sos_certificate", dict))
        if "sos_certificate" in content
        else None,
        _model=model,
    )


def _entry(content: Mapping[str, Any], key: str, kind: type | None = None) -> Any:
    if key not in content:
        raise ModelError(f"`{key}` is missing")
    if kind is not None and type(content[key]) is not kind:
        raise ModelError(f"`{key}` must be {_WORDS[kind]}")
    return content[key]


def _numbers(value: Any, place: str, missing: bool = False) -> Any:
    """A float, or an array of them. With `missing`, null stands for NaN."""
    try:
        raw = np.array(value, dtype=object)
        if raw.ndim <= 2 and all(type(x) in (int, float) or (missing and x is None) for x in raw.ravel().tolist()):
            array = raw.astype(float)
            if not np.isinf(array).any():
                return array if array.ndim else float(array)
    except (ValueError, OverflowError):
        pass
    raise ModelError(f"`{shorten(place, 60)}` must be a finite number, or a vector or matrix of them")


def _bracket(content: Mapping[str, Any], model: Model | None) -> tuple[float, float, float]:
    """JSON has null for NaN and for both infinities; the status and the place tell them apart."""
    value, lower, upper = (_numbers(_entry(content, key), key, missing=True) for key in ("value", "lower", "upper"))
    if np.ndim(value) or np.ndim(lower) or np.ndim(upper):
        raise ModelError("`value`, `lower` and `upper` must be single numbers")
    if math.isnan(value) == (content["status"] in ("optimal", "bracketed")):
        raise ModelError(f"`value` does not fit the status {content['status']}")
    if content["status"] == "unbounded":
        sign = content.get("sign", 1 if model is None or model.upward else -1)
        if type(sign) is not int or abs(sign) != 1:
            raise ModelError("`sign` must be 1 or -1")
        return sign * math.inf, sign * math.inf, sign * math.inf
    if lower > value or value > upper:
        raise ModelError("`value` must lie between `lower` and `upper`")
    return value, -math.inf if math.isnan(lower) else lower, math.inf if math.isnan(upper) else upper


def _distribution(content: Mapping[str, Any], model: Model | None, decisions: dict[str, Any]) -> Distribution | None:
    if _entry(content, "distribution") is None:
        return None
    law = _entry(content, "distribution", dict)
    weights = _numbers(_entry(law, "weights", list), "weights")
    if weights.ndim != 1 or (weights < 0).any() or (weights > 2).any() or abs(weights.sum() - 1) > _WEIGHT_ERROR:
        raise ModelError("`weights` must be a list of probabilities that add up to 1")
    points = {name: _numbers(values, f"points.{name}") for name, values in _entry(law, "points", dict).items()}
    if any(np.shape(values)[:1] != weights.shape for values in points.values()):
        raise ModelError("each entry of `points` must have one value for each weight")
    if model is not None:
        _check_shapes("points", points, model.randoms, weights.shape)
    return Distribution(points, weights, {**({} if model is None else model.arrays), **decisions})


def _check_shapes(key: str, values: Mapping[str, Any], variables: Sequence[Variable], lead: tuple[int, ...]) -> None:
    if {name: np.shape(value) for name, value in values.items()} != {v.name: lead + v.shape for v in variables}:
        raise ModelError(f"`{key}` does not fit the model's variables")


def _with_arrays(value: Any, key: str = "") -> Any:
    """The certificate of `method="sos"`, with its vectors and matrices as arrays again."""
    if key in _SOS_ARRAYS:
        return _numbers(value, key, missing=True)
    if type(value) is list:
        return [_numbers(entry, key, missing=True) if key == "Z" else _with_arrays(entry) for entry in value]
    return {name: _with_arrays(entry, name) for name, entry in value.items()} if type(value) is dict else value
