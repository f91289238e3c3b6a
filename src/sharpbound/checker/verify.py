"""`verify`: from a certificate to the statement that it proves, or to the step that fails."""

import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpq

from sharpbound.checker import document
from sharpbound.checker.claim import Claim
from sharpbound.checker.document import field
from sharpbound.checker.polynomials import Rejected
from sharpbound.checker.proofs import Proof
from sharpbound.checker.reading import read_model
from sharpbound.errors import LimitError, ModelError, located, shorten
from sharpbound.files import read_text
from sharpbound.model.modelfile import model_text
from sharpbound.model.specification import SECTIONS, Model
from sharpbound.model.strict_json import read_json
from sharpbound.model.symbols import Variable


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if the certificate is valid.

    Attributes
    ----------
    valid
        Whether the statement is proved.
    bound
        The bound that the certificate claims, rounded to the safe side. NaN if it claims that no distribution fits.
    statement
        The claim in words, with the exact bound.
    reason
        The step that failed; empty if none did.
    """

    valid: bool
    bound: float
    statement: str
    reason: str = ""

    def __bool__(self) -> bool:
        return self.valid


def verify(path_or_certificate: Any, model: Any = None) -> Verification:
    """Check a certificate in exact arithmetic, with no solver.

    Parameters
    ----------
    path_or_certificate
        The path of a certificate file, its parsed JSON, or a `Certificate`.
    model
        A `Problem`, or the path of a self-contained model file, that the certificate must be for.

    Returns
    -------
    Verification
        With `valid`, `bound`, `statement` and `reason`.

    Raises
    ------
    ModelError
        If the certificate or the model cannot be read.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w", lower=0)
    >>> markov = sb.Problem(maximize=sb.P[w >= 4], given=[sb.E[w] == 1])
    >>> checked = sb.verify(markov.solve().certify(), markov)
    >>> checked.valid, checked.bound
    (True, 0.25)
    """
    if not isinstance(path_or_certificate, str | os.PathLike):
        return _checked(getattr(path_or_certificate, "_document", path_or_certificate), _expected(model))
    content, expected = read_json(path_or_certificate), _expected(model)
    with located(str(path_or_certificate)):
        return _checked(content, expected)


def _expected(model: Any) -> Model | None:
    if model is None:
        return None
    if isinstance(model, str | os.PathLike):
        text = read_text(model)
        with located(str(model)):
            return read_model(text)
    if not isinstance(getattr(model, "_model", None), Model):
        raise ModelError("the model must be a Problem, or the path of a model file")
    return read_model(model_text(model._model))


def _checked(content: Any, expected: Model | None) -> Verification:
    document.check_header(content)
    text = field(content, "model", str)
    with located("model"):
        model = read_model(text)
    infeasible = content.get("bound", "") is None
    bound = None if infeasible else document.number(field(content, "bound", str))
    written = {} if infeasible else field(content, "decisions", dict, optional=True)
    decisions = {name: list(map(document.number, field(written, name, list))) for name in written}
    thresholds = list(map(document.number, field(content, "thresholds", list, optional=True)))
    parts = field(content, "multipliers", dict), field(content, "scenarios", list)
    claimed = _outward(bound, model.upward), _statement(model, content["bound"], written)
    try:
        symbols = document.symbol_table(field(content, "symbols", list))
        if expected is not None:
            _check_same(model, expected)
        Proof(Claim(model, symbols, bound, decisions, thresholds)).check(*parts)
    except Rejected as step:
        return Verification(False, *claimed, str(step))
    except RecursionError:
        raise LimitError("the proof is nested too deeply") from None
    return Verification(True, *claimed)


def _check_same(model: Model, expected: Model) -> None:
    ours, theirs = _outline(model), _outline(expected)
    for place in ours | theirs:
        if ours.get(place) != theirs.get(place):
            found, wanted = (shorten(outline.get(place, "absent"), 60) for outline in (ours, theirs))
            raise Rejected(f"the certificate is for another model: its {place} is {found}, and not {wanted}")


def _outline(model: Model) -> dict[str, str]:
    """Every part of a model, spelled in one way."""
    outline = {"objective": f"{model.sense} {model.objective!r}"}
    for section in SECTIONS:
        outline |= {f"{section}[{k}]": repr(node) for k, node in enumerate(getattr(model, section))}
    for name, symbol in model.symbols.items():
        if isinstance(symbol, Variable):
            size = f" ({symbol.shape[0]} entries)" if symbol.shape else ""
            outline[f"{symbol.section}.{name}"] = f"[{symbol.lower!r}, {symbol.upper!r}]{size}"
        else:
            outline[f"parameters.{name}"] = symbol.data.text()
    return outline


def _statement(model: Model, bound: str | None, decisions: Mapping[str, list[str]]) -> str:
    outline = _outline(model)
    ranges = [f"{variable.name} in {outline[f'random.{variable.name}']}" for variable in model.randoms]
    known = [model.text(key, k) for key in ("support", "given") for k in range(len(getattr(model, key)))]
    values = [f"{name} = {shorten(numbers.text(), 60)}" for name, numbers in model.values.items()]
    fits = "distribution of " + _listed(ranges) + (f" with {_listed(known, '; ')}" if known else "")
    where = f" Here {_listed(values)}." if values else ""
    if bound is None:
        return f"There is no {fits}.{where}"
    chosen = [f"{name} = {v[0] if len(v) == 1 else '[' + ', '.join(v) + ']'}" for name, v in decisions.items()]
    lead = f"The decision {_listed(chosen)} is allowed. With it, for" if decisions else "For"
    side = "most" if model.upward else "least"
    return f"{lead} every {fits}, the value of {_listed([model.objective_text])} is at {side} {bound}.{where}"


def _listed(parts: list[str], separator: str = ", ") -> str:
    return shorten(separator.join(parts), 500)


def _outward(bound: fmpq | None, upward: bool) -> float:
    """The bound for display only: a float whose shortest decimal is the bound, or lies on its safe side."""
    if bound is None:
        return math.nan
    exact = Fraction(int(bound.p), int(bound.q))
    if abs(exact) > sys.float_info.max / 2:
        raise LimitError("the bound is too large")
    near = float(exact)
    unsafe = Fraction(repr(near)) < exact if upward else Fraction(repr(near)) > exact
    return math.nextafter(near, math.inf if upward else -math.inf) if unsafe else near
