"""Reading, as arrays, what the conditions say of a vector's mean and second moments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import LAW, RANDOM, Node
from sharpbound.model.operations import apply
from sharpbound.model.specification import Model

_LINEAR = frozenset({"add", "neg", "sum", "stack", "index", "transpose"})
_INDEFINITE = 1e-9  # an eigenvalue of the correlations, for each variable, that no rounding explains
_CANCELLING = 1e3  # the most that a raw second moment may be of the variance


class Declined(Exception):
    """The model does not have the structure."""


class Indefinite(Exception):
    """No covariance matrix meets an entry of `given`. With it comes the least eigenvalue of its correlations."""


def varies(node: Node) -> bool:
    return bool(node.uses & (RANDOM | LAW))


def affine(node: Node, size: int, constants: Evaluator) -> np.ndarray:
    """The slopes of a node that is affine in the random vector, or in its mean, and last its constant."""
    if not varies(node):
        return np.concatenate([np.zeros((size, *node.shape)), constants(node)])
    if not node.args:
        return np.eye(size + 1, size)
    if node.op == "E":
        return affine(node.args[0], size, constants)
    if node.op in _LINEAR:
        return apply(node, [affine(arg, size, constants) for arg in node.args])
    if node.op in ("mul", "matmul", "div") and not all(map(varies, node.args)):
        return apply(node, [affine(arg, size, constants) if varies(arg) else constants(arg) for arg in node.args])
    raise Declined


class Statement(NamedTuple):
    """An entry of `given` as  factor * term + rest,  which is left - right, or the matrix of psd(...)."""

    entry: int
    relation: str
    factor: float
    term: Node
    rest: np.ndarray


def _statement(entry: int, condition: Node, constants: Evaluator) -> Statement:
    found, rest = [], np.zeros(())
    pending = list(zip((1.0, -1.0), condition.args))
    while pending:
        factor, node = pending.pop()
        scalars = [arg for arg in node.args[node.op == "div" :] if not varies(arg) and not arg.shape]
        if not varies(node):
            rest = rest + factor * constants(node)[0]
        elif node.op in ("add", "neg"):
            pending += [(-factor if node.op == "neg" else factor, arg) for arg in node.args]
        elif node.op in ("mul", "div") and scalars:
            number = float(constants(scalars[0])[0]) ** (-1 if node.op == "div" else 1)
            pending += [(factor * number, arg) for arg in node.args if varies(arg)]
        else:
            found.append((factor, node))
    if len(found) != 1 or not found[0][0] or len(condition.args) > 2 or not np.isfinite(rest).all():
        raise Declined
    return Statement(entry, "psd" if condition.op == "psd" else condition.data[0], *found[0], rest)


@dataclass(frozen=True)
class Facts:
    """The vector is centre + root @ z. The second moments of z are the identity, or at most that; its mean is 0, or
    has a squared length of at most `radius`."""

    centre: np.ndarray
    root: np.ndarray
    is_fixed: bool  # whether the second moments are an equality
    radius: float | None
    first: Sequence[Statement]  # of the mean
    places: np.ndarray  # the variable that each of their numbers speaks of,
    factors: np.ndarray  # and its factor there
    second: Statement
    offset: np.ndarray  # of the mean from the point about which the second moments are taken
    ratio: float  # of the ellipsoid's own measure to the squared length of the mean of z
    error: float  # relative, of that ratio


def read_facts(model: Model) -> Facts:
    (size,), constants = model.randoms[0].shape, Evaluator(model.arrays)
    statements = (_statement(entry, condition, constants) for entry, condition in enumerate(model.given))
    *means, second = sorted(statements, key=lambda statement: len(statement.term.shape) == 2)
    is_limit = second.relation == "psd" and second.factor < 0
    if second.term.shape != (size, size) or not (is_limit or second.relation == "==") or second.rest.ndim != 2:
        raise Declined
    about, matrix = _about(second.term, size, constants), -second.rest / second.factor
    if (np.abs(matrix - matrix.T) > tolerances.SYMMETRIC * np.sqrt(np.outer(*[np.diag(matrix)] * 2))).any():
        raise Declined
    if all(statement.relation == "==" for statement in means):
        centre, places, factors = _fixed_mean(means, size, constants)
        offset = 0 * centre if about is None else centre - about
        if (offset**2 > _CANCELLING * (np.diag(matrix) - offset**2)).any():
            raise Declined
        root = _root(matrix - np.outer(offset, offset), second.entry)
        return Facts(centre, root, not is_limit, None, means, places, factors, second, offset, 1, 0)
    first, *others = means
    if others or first.term.shape:
        raise Declined
    if about is None or not is_limit or first.relation != ("<=" if first.factor > 0 else ">=") or first.rest.ndim:
        raise Declined
    root, (left, right) = _root(matrix, second.entry), (affine(side, size, constants) for side in _factors(first.term))
    whitened = (root.T @ left[:-1]) @ (root.T @ right[:-1]).T
    ratio = float(np.trace(whitened)) / size
    error = float(np.linalg.norm((whitened + whitened.T) / 2 - ratio * np.eye(len(whitened)))) / abs(ratio)
    misses = (
        np.abs(np.r_[about, 1] @ side) - tolerances.TIE * np.abs(np.r_[about, 1]) @ np.abs(side)
        for side in (left, right)
    )
    if not (ratio > 0 and error <= tolerances.PROPORTIONAL) or any(miss.max() > 0 for miss in misses):
        raise Declined
    radius, priced = float(-first.rest / first.factor / ratio), (np.zeros(1, int), np.array([first.factor]))
    return Facts(about, root, False, radius, means, *priced, second, 0 * about, ratio, error)


def _fixed_mean(means: Sequence[Statement], size: int, constants: Evaluator) -> tuple[np.ndarray, ...]:
    """Each variable has one equation of its own. With the mean come the variable and the factor of each equation."""
    if sum(math.prod(mean.term.shape) for mean in means) != size or any(m.rest.ndim > len(m.term.shape) for m in means):
        raise Declined
    lines = np.hstack([mean.factor * affine(mean.term, size, constants).reshape(size + 1, -1) for mean in means])
    rests = np.concatenate([np.broadcast_to(mean.rest, mean.term.shape).ravel() for mean in means])
    places = np.abs(lines[:-1]).argmax(axis=0)
    factors = lines[places, np.arange(size)]
    if np.count_nonzero(lines[:-1]) != size or len(set(places.tolist())) != size or not factors.all():
        raise Declined
    return (-(lines[-1] + rests) / factors)[np.argsort(places)], places, factors


def _zero_of(line: np.ndarray) -> np.ndarray:
    """The vector c, where an affine vector is w - c."""
    if line.ndim != 2 or not np.array_equal(line[:-1], np.eye(len(line) - 1)):
        raise Declined
    return -line[-1]


def _about(term: Node, size: int, constants: Evaluator) -> np.ndarray | None:
    """The point about which a matrix of second moments is taken; None for the mean itself."""
    if term.op == "Cov":
        _zero_of(affine(term.args[0], size, constants))
        return None
    if term.op != "E" or term.args[0].op != "outer":
        raise Declined
    left, right = (_zero_of(affine(side, size, constants)) for side in term.args[0].args)
    if not np.array_equal(left, right):
        raise Declined
    return left


def _factors(term: Node) -> tuple[Node, ...]:
    """The two vectors whose inner product a quadratic is."""
    inner = term.args[0] if term.op == "sum" else term
    if inner.op == "pow" and term.op == "sum" and inner.args[1].op == "const" and np.all(inner.args[1].data.array == 2):
        return inner.args[0], inner.args[0]
    if inner.op == ("mul" if term.op == "sum" else "matmul") and all(len(arg.shape) == 1 for arg in inner.args):
        return inner.args
    raise Declined


def _root(matrix: np.ndarray, entry: int) -> np.ndarray:
    """With as many columns as the matrix has rank."""
    from scipy.linalg import lapack

    is_certain = ~matrix.any(axis=1)
    if is_certain.all() or not (np.diag(matrix) > 0)[~is_certain].all():
        raise Declined
    spreads = np.sqrt(np.diag(matrix)) + is_certain
    unit = (matrix + matrix.T) / 2 / spreads / spreads[:, None]
    factor, order, rank, _ = lapack.dpstrf(unit, lower=1, tol=tolerances.SINGULAR * len(unit))
    root = np.tril(factor)[np.argsort(order), :rank]
    if np.abs(root @ root.T - unit).max() > tolerances.EIGENVALUE * len(unit):
        least = float(np.linalg.eigvalsh(unit)[0])
        raise Indefinite(entry, least) if least < -_INDEFINITE * len(unit) else Declined
    return root * (spreads * ~is_certain)[:, None]
