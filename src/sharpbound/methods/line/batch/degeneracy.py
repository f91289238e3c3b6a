"""Rows whose brackets close, but whose status or `attained` could still be wrong. They are solved one by one."""

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.roots import differentiate, horner
from sharpbound.methods.line.batch.exchange import NEAR, Domain, lengths
from sharpbound.methods.line.batch.newton import Proposal
from sharpbound.task.table import KINK, OPEN, Table, gather

_STEEP = 2e4  # a multiplier past this, in scaled terms, means moments at the edge of what is possible
_FAR_OUT = 16.0
_LEVEL = 1e-9  # a Lagrangian with no larger coefficient is level
_BESIDE = 1e-6


def limit_atoms(table: Table, domain: Domain, atoms: Proposal) -> tuple[np.ndarray, np.ndarray]:
    """The rows with an atom that stands for infinity, and those with one that stands for an open end."""
    escapes, opens = np.zeros((2, *atoms.points.shape), dtype=bool)
    for ends, kinds, usable in zip(table.ends, table.kinds, domain.ends):
        end, limit = gather(ends, atoms.cells), gather(usable, atoms.cells)
        escapes |= (np.abs(end) > 2 * np.abs(limit)) & (np.abs(limit) > NEAR) & (atoms.points / limit > NEAR**-4)
        opens |= (gather(kinds, atoms.cells) == OPEN) & (
            np.abs(atoms.points - end) < tolerances.AT_AN_OPEN_END * (1 + np.abs(end))
        )
    return np.asarray(escapes.any(axis=0)), np.asarray(opens.any(axis=0))


def is_regular(table: Table, domain: Domain, atoms: Proposal, conditions: int) -> np.ndarray:
    """The rows in which rounding in the conditions has only the effect that was charged for it."""
    regular = (np.abs(atoms.prices[1 : 1 + conditions]) < _STEEP).all(axis=0)
    if (far := regular & (np.abs(atoms.points) > _FAR_OUT).any(axis=0)).any():
        regular[far] = _can_be_mended(table[far], atoms.only(far), conditions)
    if len(atoms.prices) > 1 + conditions:  # the decision that is returned may have a plainer worst case
        escapes, opens = limit_atoms(table, domain, atoms)
        level = table.present & (np.abs(table.lagrangian(atoms.prices)).max(axis=0) < _LEVEL)
        regular &= ~opens & ~(escapes & level.any(axis=0))
    return regular


def _can_be_mended(table: Table, atoms: Proposal, conditions: int) -> np.ndarray:
    """Whether small changes to the atoms can move every condition that binds in any direction.

    An atom far out supplies a high moment while it changes the lower ones by less than rounding. If the others
    cannot make up for that change, no distribution may fit at all.
    """
    functions = np.moveaxis(table.on(atoms.cells)[:, 1 : 2 + conditions], (2, 1), (0, 1))
    held = np.zeros(atoms.points.shape, dtype=bool)
    for ends, kinds in zip(table.ends, table.kinds):
        beside = np.abs(gather(ends, atoms.cells) - atoms.points) < _BESIDE * (1 + np.abs(atoms.points))
        held |= beside & (gather(kinds, atoms.cells) != KINK)
    values = horner(functions, atoms.points) * atoms.weights
    slopes = horner(differentiate(functions), atoms.points) * atoms.weights * lengths(atoms.points, 1) * ~held
    changes = np.concatenate([values, slopes], axis=1)
    gram = np.einsum("fkn,gkn->nfg", changes, changes)
    rows = np.arange(1, 1 + conditions)
    gram[:, rows, rows] += values[1:].sum(axis=1).T ** 2  # a condition with slack
    return np.linalg.eigvalsh(np.nan_to_num(gram, posinf=0, neginf=0))[:, 0] > tolerances.MENDABLE
