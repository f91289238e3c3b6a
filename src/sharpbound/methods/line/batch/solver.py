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
_TIGHT = 1e-9  # the relative width that a bracket must reach while more pivots could narrow it


def solve_batch(model: Model, columns: Mapping[str, np.ndarray], tol: float) -> Answers | None:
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
                _close(Exchange(table), Judge(model, columns, read, answers), tol)
        return answers


def _close(exchange: Exchange, judge: Judge, tol: float) -> None:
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
            if not still_open.any():
                return
            exchange = exchange.only(still_open)
        if turn > _PATIENT and last:
            return
        exchange.widen(exchange.settled | (turn >= _PATIENT))
