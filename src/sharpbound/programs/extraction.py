"""From the moments that a solver gave each region, to atoms."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Monomial
from sharpbound.task.regions import Share
from sharpbound.task.separation import Block
from sharpbound.task.task import Law, Marginal

Rule = Callable[[Share, tuple[int, ...]], tuple[np.ndarray, np.ndarray]]  # points, and weights that sum to 1
_RANK = 1e-7  # relative: a smaller eigenvalue of a moment matrix counts as 0
_MOMENT_NOISE = 1e-9  # of a solver, before it is divided by the mass,
_LIGHT = 1e-6  # unless the mass is below this
_LARGEST = 1e3  # the most that the largest eigenvalue counts for
_NEGLIGIBLE = 1e-8  # a variance or a moment
_BALANCED = 1e-13  # an atom this near the mean level of a constraint needs no turn
_AT_INFINITY = 1e-10  # the root of the mass that stands for none
_FAR_END = 1e6
_AT_THE_END = 1e-11  # an atom this near an end of its box is put on it
_LEAST_MASS = 1e-16  # per unit of a higher moment


def at_the_mean(share: Share, variables: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """One atom: all that a convex region needs."""
    return share.first[None] / share.mass, np.ones(1)


def _matrix(share: Share, half: int, shift: Monomial = ()) -> np.ndarray:
    basis = polynomials.basis(list(share.frame), half)
    rows = [[polynomials.times(polynomials.times(a, b), shift) for a in basis] for b in basis]
    return np.array([[share.moments.get(m, 0.0) if m else share.mass for m in row] for row in rows]) / share.mass


def _placed(share: Share, variables: tuple[int, ...], local: np.ndarray) -> np.ndarray:
    points = np.tile([share.region.box[variable][0] for variable in variables], (len(local), 1)).astype(float)
    for column, (variable, (centre, width)) in zip(local.T, share.frame.items()):
        points[:, variables.index(variable)] = centre + width * column
    return points


def by_quadrature(share: Share, variables: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss quadrature, in any dimension: exact when the moment matrix has stopped gaining rank.

    The atoms are the joint eigenvalues of multiplication by each variable, on the range of that matrix.
    """
    if not share.frame:
        return at_the_mean(share, variables)
    half = (max(map(polynomials.degree_of, share.moments)) - 1) // 2
    ranked: list[tuple[np.ndarray, np.ndarray]] = []
    for order in range(half + 1):
        spectrum, vectors = np.linalg.eigh(_matrix(share, order))
        kept = spectrum > max(_RANK, _MOMENT_NOISE / share.mass if share.mass > _LIGHT else 0) * min(
            spectrum[-1], _LARGEST
        )
        if ranked and kept.sum() <= len(ranked[-1][0]):
            break
        ranked.append((spectrum[kept], vectors[:, kept]))
    spectrum, vectors = ranked[-1]
    whitening = vectors / np.sqrt(spectrum)
    products = np.array([whitening.T @ _matrix(share, len(ranked) - 1, ((v, 1),)) @ whitening for v in share.frame])
    mixture = np.random.default_rng(0).uniform(0.5, 1.5, len(products))
    joint = np.linalg.eigh(np.tensordot(mixture, products, 1))[1]
    weights = ((vectors[0] * np.sqrt(spectrum)) @ joint) ** 2
    return _placed(share, variables, np.einsum("ak,vab,bk->kv", joint, products, joint)), weights / weights.sum()


def by_two_moments(share: Share, variables: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Atoms with the share's mean and covariance, which all meet one quadratic constraint if their mean does.

    The moment matrix is a sum of squares of vectors (1, atom). Turning two of them within their plane
    keeps the sum, and can give one of them the average value of the constraint (Sturm and Zhang).
    """
    if not share.frame or max(map(polynomials.degree_of, share.moments)) < 2:
        return at_the_mean(share, variables)
    matrix = _matrix(share, 1)
    spectrum, axes = np.linalg.eigh(matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]))
    spread = (axes * np.sqrt(np.maximum(spectrum, 0))).T[spectrum > _NEGLIGIBLE]
    vectors = np.vstack([matrix[0], np.column_stack([np.zeros(len(spread)), spread])])
    count = len(vectors)
    vectors = (
        np.linalg.qr(np.column_stack([np.ones(count), np.random.default_rng(0).normal(size=(count, count))]))[0]
        @ vectors
    )
    if (cut := _tightest(share, matrix)) is not None:
        level = np.trace(vectors @ cut @ vectors.T) / count
        for _ in range(count - 1):
            excess = vectors @ cut @ vectors.T - level * np.eye(count)
            i, j = int(np.diag(excess).argmax()), int(np.diag(excess).argmin())
            if excess[i, i] > _BALANCED and excess[j, j] < -_BALANCED:
                root = math.sqrt(excess[i, j] ** 2 - excess[i, i] * excess[j, j])
                slope = -excess[i, i] / (excess[i, j] + math.copysign(root, excess[i, j]))
                vectors[[i, j]] = np.array([[1, slope], [-slope, 1]]) @ vectors[[i, j]] / math.hypot(1, slope)
    # A vector that starts with 0 is mass at infinity. It stands in far out, on the side that the cut allows.
    sides = np.copysign(_AT_INFINITY, vectors[:, 1:] @ cut[0, 1:]) if cut is not None else _AT_INFINITY
    heads = np.where(np.abs(vectors[:, 0]) < _AT_INFINITY, sides, vectors[:, 0])
    return _placed(share, variables, vectors[:, 1:] / heads[:, None]), heads**2 / (heads**2).sum()


def _tightest(share: Share, matrix: np.ndarray) -> np.ndarray | None:
    """The quadratic or affine constraint with the least room, as a matrix on (1, local point)."""
    forms = [c.forms[0] for c in share.region.constraints if c.relation != "psd" and c.forms[0].degree <= 2]
    for variable in share.frame:
        sides = [
            Form({variable: s}, -s * end) for s, end in zip((1, -1), share.region.box[variable]) if abs(end) < _FAR_END
        ]
        forms += [sides[0] * sides[1]] if len(sides) == 2 else sides
    local: dict[int, polynomials.Polynomial] = {v: {(): ends[0]} for v, ends in share.region.box.items()}
    local |= {v: {(): centre, ((v, 1),): width} for v, (centre, width) in share.frame.items()}
    position = {variable: k for k, variable in enumerate(share.frame, 1)}
    cuts = []
    for form in forms:
        cut = np.zeros(matrix.shape)
        for exponents, value in polynomials.compose(polynomials.expand(form), local).items():
            i, j = ([position[v] for v, e in exponents for _ in range(e)] + [0, 0])[:2]
            cut[i, j] += value / 2
            cut[j, i] += value / 2
        cuts += [cut / np.abs(cut).max()] if cut.any() else []
    return min(cuts, key=lambda cut: float((cut * matrix).sum()), default=None)


def law_from(blocks: Sequence[Block], shares: list[list[Share]], rule: Rule, faint: bool) -> Law | None:
    """The atoms of every share that has mass; with `faint`, also of those that have only higher moments."""
    marginals = []
    for block, received in zip(blocks, shares):
        points, weights, regions = [], [], []
        for share in received:
            if (weighed := _with_mass(share, faint)) is not None:
                places, parts = rule(weighed, block.variables)
                low, high = np.array([share.region.box[variable] for variable in block.variables]).T
                places = np.clip(places, low, high)
                places = np.where(places - low < _AT_THE_END, low, np.where(high - places < _AT_THE_END, high, places))
                points.append(places[parts > 0])
                weights.append(weighed.mass * parts[parts > 0])
                regions += [share.region] * len(weights[-1])
        owners = np.array([region.sample for region in regions], dtype=int)
        count = block.strata
        if len(set(owners.tolist())) < count or not np.isfinite(np.concatenate(points)).all():
            return None
        masses = np.concatenate(weights)
        masses /= np.bincount(owners, masses)[owners] * count
        marginals.append(Marginal(block.variables, np.concatenate(points), masses, tuple(regions)))
    return tuple(marginals)


def _with_mass(share: Share, faint: bool) -> Share | None:
    if share.has_mass:
        return share
    first = float(np.abs(share.first).max())
    higher = max(map(abs, share.moments.values()), default=0.0)
    if not faint or max(first, higher) < _NEGLIGIBLE:
        return None
    least = max(_AT_INFINITY * first, _LEAST_MASS * higher)
    return Share(share.region, max(share.mass, least), share.first, share.moments, share.frame)


def candidates(blocks: Sequence[Block], shares: list[list[Share]], convex: bool) -> Iterator[Law]:
    """Laws that may reach the bound, the simplest first."""
    has_faint = any(not s.has_mass and _with_mass(s, True) for received in shares for s in received)
    for faint in (False, True) if has_faint else (False,):
        for rule in (at_the_mean,) if convex else (by_quadrature, by_two_moments):
            try:
                with np.errstate(all="ignore"):
                    law = law_from(blocks, shares, rule, faint)
            except (np.linalg.LinAlgError, ValueError):
                continue
            if law is not None:
                yield law
