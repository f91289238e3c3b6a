"""`Problem`: the public face of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sharpbound.errors import ModelError
from sharpbound.files import PathLike, write_atomically
from sharpbound.model.expression import Condition
from sharpbound.model.modelfile import model_text
from sharpbound.model.result import Result
from sharpbound.model.specification import SENSES, Model, assemble
from sharpbound.task.options import Options

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from sharpbound.solving.sweep import Sweep

Conditions = Condition | Iterable[Condition] | None


class Problem:
    """The worst case of an objective over every distribution that fits what is known.

    Parameters
    ----------
    maximize, minimize
        The quantity to bound. Give exactly one of these and the next two.
    minimax, maximin
        A cost whose greatest value, or a profit whose least value, the decisions should make best.
    given
        Conditions on the distribution, such as `E[w] == 1`.
    support
        Conditions on every outcome, such as `x**2 + y**2 <= 1`.
    subject_to
        Convex conditions on the decisions.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w", lower=0)
    >>> problem = sb.Problem(maximize=sb.E[sb.maximum(w - 120, 0)], given=[sb.E[w] == 100, sb.Var[w] <= 900])
    >>> round(problem.solve().value, 4)
    8.0278
    """

    def __init__(
        self,
        *,
        maximize: Any = None,
        minimize: Any = None,
        minimax: Any = None,
        maximin: Any = None,
        given: Conditions = None,
        support: Conditions = None,
        subject_to: Conditions = None,
    ) -> None:
        goals = [pair for pair in zip(SENSES, (maximize, minimize, minimax, maximin)) if pair[1] is not None]
        if len(goals) != 1:
            raise ModelError("a problem needs exactly one of maximize, minimize, minimax and maximin")
        self._model = assemble(*goals[0], {"given": given, "support": support, "subject_to": subject_to})

    @classmethod
    def _of(cls, model: Model) -> Problem:
        problem = cls.__new__(cls)
        problem._model = model
        return problem

    def __repr__(self) -> str:
        return f"<Problem: {self._model.sense} {self._model.objective_text[:80]}>"

    def solve(
        self,
        *,
        method: str = "auto",
        solver: str = "clarabel",
        tol: float = 1e-6,
        parameters: Mapping[Any, Any] | None = None,
        time_limit: float | None = None,
        max_order: int | None = None,
    ) -> Result:
        """Find the bound, a distribution that reaches it, and the best decisions.

        Parameters
        ----------
        method
            "auto" picks the method. "sos" solves the dense sum-of-squares program and keeps its certificate.
        solver
            "clarabel", or the name of any solver that CVXPY has installed.
        tol
            The relative width of the bracket that counts as optimal.
        parameters
            Values that override the parameters' own, by name.
        time_limit
            Seconds after which the best bracket so far is returned.
        max_order
            The highest order of the moment hierarchy, in place of its size limit.
        """
        from sharpbound.solving.driver import solve

        options = Options(method, solver, tol, time_limit, max_order)
        return solve(self._model.with_parameters(parameters), options)

    def range(self, **options: Any) -> tuple[Result, Result]:
        """The least and the greatest value of the objective. Takes the arguments of `solve`.

        With decisions, both are for the decision that is best against the worst case.
        """
        model = self._model.with_parameters(options.pop("parameters", None))
        worst = Problem._of(model).solve(**options)
        if model.decisions and not worst.decisions:
            return worst, worst
        plain = model.with_decisions(worst.decisions) if model.decisions else model
        best = Problem._of(replace(plain, sense="minimize" if model.upward else "maximize")).solve(**options)
        best = replace(best, decisions=worst.decisions)
        return (best, worst) if model.upward else (worst, best)

    def sweep(
        self,
        columns: Mapping[Any, Any],
        *,
        executor: Executor | None = None,
        progress: Callable[[int], object] | None = None,
        **options: Any,
    ) -> Sweep:
        """Solve once for each row of equal-length columns of parameter values.

        Parameters
        ----------
        columns
            For each swept parameter, its value in every row.
        executor
            Where to solve the rows. By default, in this thread.
        progress
            Called with the number of rows just finished.
        **options
            The arguments of `solve`. A time limit holds for each row.
        """
        from sharpbound.solving.sweep import sweep

        return sweep(self._model, columns, executor=executor, progress=progress, **options)

    def plot_band(self, of: Any = None, ax: Any = None, **options: Any) -> Any:
        """Draw the band that holds the distribution function of `of` under every distribution that fits."""
        from sharpbound.presentation.band import plot_band

        return plot_band(self._model, of, ax, **options)

    def to_toml(self) -> str:
        """The text of a self-contained model file for this problem."""
        return model_text(self._model)

    def save(self, path: PathLike) -> None:
        """Write the problem as a model file."""
        write_atomically(path, self.to_toml())
