"""Confidence limits: a band for a distribution function, and the bootstrap's for means and a second-moment matrix.

The band is that of Dvoretzky, Kiefer and Wolfowitz with Massart's constant. Its level holds for every distribution
and every sample size.

The limits for a mean are the studentised bootstrap's: the quantiles of (resample's mean - sample's mean) /
(resample's standard error) stand in for Student's. They lean the way the data is skewed, which matters for powers.
The caller shares the allowed risk equally among all the limits that it uses (Bonferroni).
"""

import math
from collections.abc import Iterator
from numbers import Real

import numpy as np

from sharpbound.data.questions import check_choice
from sharpbound.errors import ModelError

METHODS = ("bootstrap", "band")
RADIUS_STATEMENT = "Sampling error was allowed for only as far as the radius covers it; no confidence level is implied."
LEAST_ROWS = 10
_RESAMPLES = 2000
_LONGEST = 2000  # a longer sample is resampled at this length, whose limits in standard errors are a little wider


def check_confidence(confidence: float | None, seed: int, method: str = "bootstrap") -> None:
    check_choice("the confidence method", method, METHODS)
    if method == "band" and confidence is None:
        raise ModelError("a band needs its level; add --confidence, such as 0.95")
    if confidence is not None and not (isinstance(confidence, Real) and 0.5 <= confidence <= 0.999):
        raise ModelError(f"the confidence level must be between 0.5 and 0.999, such as 0.95, not {confidence!r}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError(f"the seed must be a whole number of at least 0, not {seed!r}")


def least_rows(confidence: float | None, method: str) -> int:
    return LEAST_ROWS if confidence is not None and method == "bootstrap" else 1


def band_width(rows: int, confidence: float) -> float:
    """With this probability, the true distribution function is nowhere further than this from the sample's."""
    return math.sqrt(math.log(2 / (1 - confidence)) / (2 * rows))


def sampling_statement(confidence: float | None, seed: int, method: str | None = "bootstrap") -> str:
    """The sentence that every output carries."""
    if confidence is None:
        return "Sampling error was not allowed for: the sample's moments were taken as the true ones."
    if method == "band":
        return (
            "Sampling error was allowed for: a band around the sample's distribution function has "
            f"{100 * confidence:g}% confidence for every distribution and sample size, if the rows are independent "
            "draws from one distribution."
        )
    return (
        f"Sampling error was allowed for: the moments were widened to {100 * confidence:g}% confidence "
        f"(bootstrap, seed {seed}), which takes the rows as independent draws from one distribution. That level is "
        "approximate, and too high for short samples and heavy tails."
    )


def _draws(rows: int, length: int, risk: float, seed: int) -> Iterator[np.ndarray]:
    """Blocks of resamples, as row positions: enough that ten or more fall beyond a limit."""
    if rows < LEAST_ROWS:
        raise ModelError(f"a confidence level needs at least {LEAST_ROWS} observations, not {rows}")
    generator = np.random.default_rng(seed)
    for _ in range(math.ceil(max(_RESAMPLES, 10 / risk) / 500)):
        yield generator.integers(rows, size=(500, length))


def mean_limits(features: np.ndarray, risk: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Limits for the mean of each column, each of which misses with probability about `risk`.

    Every column meets the same resamples, so its limits do not depend on the other columns.
    """
    from scipy.sparse import csr_array

    rows, length = len(features), min(len(features), _LONGEST)
    mean, spread = features.mean(axis=0), features.std(axis=0)
    standard = (features - mean) / np.where(spread > 0, spread, 1)
    weights = []
    for draw in _draws(rows, length, risk, seed):
        starts = np.arange(0, draw.size + 1, length)
        block = csr_array((np.full(draw.size, 1 / length), draw.ravel(), starts), shape=(len(draw), rows))
        weights.append(block.toarray() if rows == length and standard.shape[1] > 32 else block)
    quantiles = []
    for start in range(0, standard.shape[1], 512):
        part = np.ascontiguousarray(standard[:, start : start + 512])
        squares = part**2
        first, second = (np.vstack([block @ power for block in weights]) for power in (part, squares))
        # A resample may hold one value only; the floor keeps its ratio finite.
        ratios = first / np.sqrt(np.maximum(second - first**2, 1 / rows**2) / length)
        quantiles.append(np.quantile(ratios, [risk, 1 - risk], axis=0))
    low, high = np.hstack(quantiles) * spread / math.sqrt(rows)
    return mean - np.maximum(high, 0), mean - np.minimum(low, 0)


def spread_factor(rows: np.ndarray, risk: float, seed: int) -> float:
    """A factor f such that, but for a probability of about `risk`, E[(w - mean)(w - mean)'] <= f * covariance.

    It is the bootstrap's quantile of the least such factor, with the sample in the part of the true distribution.
    """
    centred = rows - rows.mean(axis=0)
    spread = centred.std(axis=0)
    left, singular, _ = np.linalg.svd(centred / np.where(spread > 0, spread, 1), full_matrices=False)
    white = left[:, singular > 1e-9 * singular[0]] * math.sqrt(len(rows))
    length, rank = min(len(rows), max(_LONGEST, 10 * white.shape[1])), white.shape[1]
    if not rank:
        return 1.0
    shares = []
    for block in _draws(len(rows), length, risk, seed):
        for draw in np.array_split(block, min(len(block), block.size * rank // 1_000_000 + 1)):
            resamples = white[draw]
            shift = np.ones((1, length)) @ resamples / length
            square, size = shift.mT @ shift, shift @ shift.mT
            root = np.eye(rank) - square / (1 + size + np.sqrt(1 + size))  # the inverse root of the truth, I + square
            shares += np.linalg.eigvalsh(root @ (resamples.mT @ resamples / length - square) @ root)[:, 0].tolist()
    share = float(np.quantile(shares, risk))
    if share < 1e-6:
        raise ModelError(f"{len(rows)} observations are too few for a confidence level on {rank} variables")
    return 1 + (1 / min(share, 1) - 1) * math.sqrt(length / len(rows))
