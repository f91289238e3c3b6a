"""Solving a batch of rows: pivot, polish, check, and go on with the rows that are still open."""

import contextlib
from collections.abc import Mapping

import numpy as np

from sharpbound.methods.line.batch.answers import Judge
from sharpbound.methods.line.batch.exchange import Exchange
from sharpbound.methods.line.batch.newton import polish
from sharpbound.methods.line.batch.polynomials import Unsupported
from sharpbound.methods.line.batch.tabulation import tabulate
from sharpbound.methods.rows import Answers
from sharpbound.model.specification import Model

_ON_GRID, _ROUNDS = 1.6, (1.4, 1.2, 1.5, 2.5, 4, 6)  # numbers of pivots, for each column of a basis
_PATIENT = 3  # rounds in which only a polished answer will do, and atoms keep near
_HASTY = 2  # rounds after which a caller who does not need every row is told that none closed
_TIGHT = 1e-9  # the relative width that a bracket must reach while more pivots could narrow it


def solve_batch(model: Model, columns: Mapping[str, np.ndarray], tol: float, enough: float = 1.0) -> Answers | None:
    """The rows whose brackets close, or None if the model is of a kind that must be solved row by row."""
    count = len(next(iter(columns.values())))
    with np.errstate(all="ignore"):
        try:
            table, read = tabulate(model, columns, count)
        except Unsupported:
            return None
        answers = Answers.blank(model, count, table.limits.shape[1])
        if len(table):
            with contextlib.suppress(np.linalg.LinAlgError):  # the rows that are still open are solved one by one
                _close(Exchange(table), Judge(model, columns, read, answers), tol, enough)
        return answers


def _close(exchange: Exchange, judge: Judge, tol: float, enough: float) -> None:
    height = len(exchange.cells)
    exchange.on_grid(round(_ON_GRID * height))
    for turn, pivots in enumerate(_ROUNDS, 1):
        exchange.advance(round(pivots * height))
        for merge in (True, False) if turn > _PATIENT else (True,):
            proposal, converged = polish(exchange, merge)
            last = turn == len(_ROUNDS) or (turn > _PATIENT and exchange.settled.all())
            if converged.any():
                table, domain = exchange.table[converged], exchange.wide.only(converged)
                judge.consider(table, domain, proposal.only(converged), tol if last else min(tol, _TIGHT))
            still_open = ~judge.answers.closed[exchange.table.rows]
            if not still_open.any() or judge.answers.closed.mean() >= enough:
                return
            exchange = exchange.only(still_open)
        is_hopeless = enough < 1 and turn >= _HASTY and not judge.answers.closed.any()
        if is_hopeless or (turn > _PATIENT and last):
            return
        exchange.widen(exchange.settled | (turn >= _PATIENT))
