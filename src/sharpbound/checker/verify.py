"""`verify`: from a certificate to the statement that it proves, or to the step that fails."""

import dataclasses
import math
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from fractions import Fraction
from typing import Any

from flint import fmpq

from sharpbound.checker import document
from sharpbound.checker.admission import admit
from sharpbound.checker.budget import budget
from sharpbound.checker.claim import Claim
from sharpbound.checker.document import field
from sharpbound.checker.parsing import read_model
from sharpbound.checker.polynomials import Rejected
from sharpbound.checker.proofs import Proof
from sharpbound.checker.statement import check_same, statement
from sharpbound.errors import LimitError, ModelError, located
from sharpbound.files import read_text
from sharpbound.model.modelfile import TableReader, model_text
from sharpbound.model.specification import Model
from sharpbound.model.strict_json import read_json


@dataclasses.dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if the certificate is valid.

    Attributes
    ----------
    valid
        Whether the statement is proved.
    bound
        The bound that the certificate claims, rounded to the safe side. NaN if it claims that no distribution fits.
    statement
        The claim in words, with the exact bound and all that it depends on.
    reason
        The step that failed; empty if none did.
    exact_bound
        The bound as the certificate spells it, such as "1/3". None if it claims that no distribution fits.
    decisions
        For each decision, the exact spelling of its entries.
    model
        The text of the model file that the claim is about.
    """

    valid: bool
    bound: float
    statement: str
    reason: str = ""
    exact_bound: str | None = None
    decisions: dict[str, list[str]] = dataclasses.field(default_factory=dict, hash=False)
    model: str = dataclasses.field(default="", repr=False)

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
        If the certificate or the model cannot be read, the model is bad input, or the check is past its budget.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w", lower=0)
    >>> markov = sb.Problem(maximize=sb.P[w >= 4], given=[sb.E[w] == 1])
    >>> checked = sb.verify(markov.solve().certify(), markov)
    >>> checked.valid, checked.bound
    (True, 0.25)
    """
    return check(path_or_certificate, model)


def check(source: Any, model: Any, tables: TableReader | None = None) -> Verification:
    """`verify`, where the model's file may take parameters from `tables`."""
    content = read_json(source) if _is_path(source) else getattr(source, "_document", source)
    text = _text_of(model)
    with budget(max(document.size_of(content), len(text or ""))):
        with _place(model):
            expected = None if text is None else read_model(text, tables)
            if expected is not None:
                admit(expected)
        with _place(source):
            return _checked(content, expected)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _place(source: Any) -> AbstractContextManager[None]:
    return located(str(source)) if _is_path(source) else nullcontext()


def _text_of(model: Any) -> str | None:
    if model is None or _is_path(model):
        return None if model is None else read_text(model)
    if not isinstance(getattr(model, "_model", None), Model):
        raise ModelError("the model must be a Problem, or the path of a model file")
    return model_text(model._model)


def _checked(content: Any, expected: Model | None) -> Verification:
    document.check_header(content)
    text = field(content, "model", str)
    with located("model"):
        model = read_model(text)
        admit(model)
    infeasible = content.get("bound", "") is None
    bound = None if infeasible else document.number(field(content, "bound", str))
    written = {} if infeasible else field(content, "decisions", dict, optional=True)
    decisions = {name: list(map(document.number, field(written, name, list))) for name in written}
    thresholds = list(map(document.number, field(content, "thresholds", list, optional=True)))
    parts = field(content, "multipliers", dict), field(content, "scenarios", list)
    outcome = Verification(
        True,
        _outward(bound, model.upward),
        statement(model, content["bound"], written),
        exact_bound=content["bound"],
        decisions={name: list(entries) for name, entries in written.items()},
        model=text,
    )
    try:
        symbols = document.symbol_table(field(content, "symbols", list))
        if expected is not None:
            check_same(model, expected)
        Proof(Claim(model, symbols, bound, decisions, thresholds)).check(*parts)
    except Rejected as step:
        return dataclasses.replace(outcome, valid=False, reason=str(step))
    except RecursionError:
        raise LimitError("the proof is nested too deeply") from None
    return outcome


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
