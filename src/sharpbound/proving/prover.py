"""From a numerical result to a certificate that the checker has accepted."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from flint import fmpq

from sharpbound.checker.claim import Claim
from sharpbound.checker.document import FORMAT, KIND
from sharpbound.checker.parsing import read_model
from sharpbound.checker.polynomials import Rejected
from sharpbound.checker.symbols import Symbols
from sharpbound.checker.verify import verify
from sharpbound.errors import ModelError
from sharpbound.model.expression import walk
from sharpbound.model.modelfile import model_text
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.proving.blocks import Found, linked
from sharpbound.proving.cases import TooLarge
from sharpbound.proving.certificate import Certificate, NotProved
from sharpbound.proving.decisions import allowed_decisions
from sharpbound.proving.exchange import by_exchange
from sharpbound.proving.hints import Hints
from sharpbound.proving.numbers import exact, rounded_down, spelled, spelled_matrix, spelled_polynomial
from sharpbound.proving.scaling import Scaling
from sharpbound.proving.squares import Effort, Identities, Plan
from sharpbound.proving.univariate import from_prices

TOLERANCE = 1e-6
_LEVELS = 5
# Slacks as shares of the tolerance, each with its highest level: the close ones are only tried where that is cheap.
_CLOSE_TO_A_QUANTILE = [(1e-2, 0)]
_CLOSE_TO_ZERO = [(1e-6, 0), (1e-3, _LEVELS)]
_WIDEST = (0.99, _LEVELS)  # the rest is left for rounding the bound


def certify(result: Result) -> Certificate:
    """Prove the safe end of a result to within `TOLERANCE`, or its verdict of infeasibility."""
    if result._model is None:
        raise NotProved("the result does not hold its model")
    if result.status != "infeasible" and not math.isfinite(result.value):
        raise NotProved(f"the result is {result.status}, so there is no bound to prove")
    try:
        return _Prover(result, result._model).run()
    except (Rejected, ModelError) as error:
        raise NotProved(f"the exact checker cannot take this model: {error}") from None


class _Prover:
    def __init__(self, result: Result, model: Model) -> None:
        self.text, self.result = model_text(model), result
        self.model = read_model(self.text)
        self.infeasible, self.sign = result.status == "infeasible", 1 if model.upward else -1
        self.decisions = {} if self.infeasible else allowed_decisions(self.model, result.decisions)
        self.hints = Hints(self.model, result)
        self.quantile = any(node.op == "VaR" for node in walk([self.model.objective]))
        self.obstacle = ""

    def run(self) -> Certificate:
        for slack, levels in self._slacks():
            bound = None
            if not self.infeasible:
                bound = self.sign * rounded_down(self.sign * exact(self.result.value) + slack, slack / 100)
            claim = Claim(self.model, Symbols(), bound, self.decisions, self.hints.thresholds)
            for found in self._proofs(claim, self._slack(slack), levels):
                if self.infeasible or found.spare > 0 or (found.spare == 0 and not claim.strict):
                    if bound is not None and not self.quantile:  # give back what the proof has to spare
                        bound = self._shortest(self.sign * bound - found.spare, slack) * self.sign
                    document = self._document(claim, bound, found)
                    if checked := verify(document):
                        return Certificate(checked.bound, checked.statement, document)
                    if not self.infeasible:
                        raise NotProved(f"the checker rejected the proof that was found: {checked.reason}")
        goal = (
            "the conflict between the conditions" if self.infeasible else f"a bound within {TOLERANCE:g} of the value"
        )
        cause = self.hints.obstacle or self.obstacle or "the identities that were tried left no room for rounding"
        raise NotProved(f"no exact proof of {goal} was found: {cause}")

    def _slacks(self) -> list[tuple[fmpq, int]]:
        """How far past the value a bound may lie, with the highest level to try.

        Closer bounds come first for a quantile, which cannot be tightened later, and at zero, where the tolerance
        may be far more than is needed.
        """
        if self.infeasible:
            return [(fmpq(1), _LEVELS)]
        closer = _CLOSE_TO_A_QUANTILE if self.quantile else _CLOSE_TO_ZERO if self.hints.at_zero else []
        size = TOLERANCE * self.hints.size
        return [(exact(float(f"{share * size:.3g}")), levels) for share, levels in [*closer, _WIDEST]]

    def _slack(self, slack: fmpq) -> fmpq:
        """About how much a proof can lose. The claim about a quantile is one about a probability."""
        return slack / 100 / exact(self.hints.size) if self.quantile and not self.infeasible else slack

    @staticmethod
    def _shortest(least: fmpq, slack: fmpq) -> fmpq:
        return -rounded_down(-least, slack / 1000)

    def _proofs(self, claim: Claim, slack: fmpq, levels: int) -> Iterator[Found]:
        """Attempts, from the cheapest to the dearest."""
        groups, effort = linked(claim), Effort()
        if all(len(group) == 1 for group in groups) and all(symbol.kind != "norm" for symbol in claim.symbols):
            if not self.infeasible and not self.quantile:
                yield from from_prices(claim, groups, self.hints.prices, slack)
            yield from by_exchange(claim, groups, self.hints.atoms, slack, self.infeasible)
        for plan in _plans({symbol.kind for symbol in claim.symbols}, levels):
            try:
                for units in self.hints.units():
                    identities = Identities(claim, groups, Scaling(claim.symbols, units), plan, effort)
                    if (found := identities.search(slack, self.infeasible)) is not None:
                        yield found
            except TooLarge as error:
                self.obstacle = f"{error} at level {plan.level}" if plan.level else str(error)
                if plan.level:
                    break

    def _document(self, claim: Claim, bound: fmpq | None, found: Found) -> dict[str, Any]:
        blocks = [block for scenario in found.scenarios for block in scenario]
        needed = len(claim.symbols) if any(block.proof is not None for block in blocks) else 0
        needed = max(needed, 1 + max(variable for block in blocks for variable in block.variables))
        return {
            "kind": KIND,
            "format": FORMAT,
            "bound": None if bound is None else spelled(bound),
            "decisions": {name: list(map(spelled, values)) for name, values in self.decisions.items()},
            "thresholds": list(map(spelled, self.hints.thresholds)),
            "model": self.text,
            "multipliers": {name: _spelled(matrix) for name, matrix in found.multipliers.items()},
            "symbols": [
                [symbol.kind, *([symbol.name] if symbol.name else map(spelled_polynomial, symbol.args))]
                for symbol in claim.symbols[:needed]
            ],
            "scenarios": [
                [
                    {"variables": variables, "floor": spelled(floor), **({} if proof is None else {"proof": proof})}
                    for variables, floor, proof in scenario
                ]
                for scenario in found.scenarios
            ],
        }


def _plans(kinds: set[str], levels: int) -> list[Plan]:
    """First what suits convex models; then every split; then higher degrees."""
    choices = (("max", "linear"), ("max",), ("linear",), ())
    plans = [Plan(frozenset(kinds.intersection(kept)), 0) for kept in choices]
    return [*dict.fromkeys(plans), *(Plan(frozenset(), level) for level in range(1, levels + 1))]


def _spelled(matrix: Sequence[Sequence[fmpq]]) -> Any:
    return spelled(matrix[0][0]) if len(matrix) == 1 else spelled_matrix(matrix)
