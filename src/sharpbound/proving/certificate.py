"""A proof that was found, and the exception for one that was not."""

import json
from dataclasses import dataclass, field
from typing import Any

from sharpbound.files import PathLike, write_atomically


class NotProved(Exception):
    """No exact proof was found. The message says why; the numerical result stands."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """An exact proof of a bound, or of infeasibility. `Result.certify` makes one, and `verify` checks it.

    Attributes
    ----------
    bound
        The proved bound. NaN if what is proved is that no distribution fits.
    statement
        What is proved, in words.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w", lower=0)
    >>> sb.Problem(maximize=sb.P[w >= 4], given=[sb.E[w] == 1]).solve().certify().bound
    0.25
    """

    bound: float
    statement: str
    _document: dict[str, Any] = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the certificate, which holds its model, as JSON."""
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in self._document.items())
        write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")
