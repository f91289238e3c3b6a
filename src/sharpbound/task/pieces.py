"""Writing an objective as the least of several pieces.

The least of the pieces needs no boundaries between them: a distribution that is free to put each part of
its mass on any piece picks the least one by itself.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from sharpbound import limits
from sharpbound.algebra.forms import ZERO, Event, Form, Substitution, Term, combine, maximum, rebuilt, single, subterms
from sharpbound.algebra.piecewise import envelope
from sharpbound.errors import LimitError
from sharpbound.task.convexity import is_nonnegative
from sharpbound.task.task import Constraint, source_of

Piece = tuple[Form, tuple[Constraint, ...]]  # a function, and where it may be used
_FEW_PIECES = 8  # not worth pruning


def clauses(event: Event, args: Sequence[Form], truth: bool, limit: int) -> list[tuple[Constraint, ...]]:
    """The set where the event has the given truth, as a union of intersections."""
    if event[0] in ("and", "or"):
        members = [clauses(member, args, truth, limit) for member in event[1:]]
        if (event[0] == "or") == truth:
            return [clause for member in members for clause in member]
        _check(math.prod(map(len, members)), limit, "an event")
        return [sum(choice, ()) for choice in itertools.product(*members)]
    relation, form = event[0], args[event[1]]
    if relation in (">=", ">"):
        sides = [(relation, form)] if truth else [(">" if relation == ">=" else ">=", -form)]
    else:
        sides = [("==", form)] if (relation == "==") == truth else [(">", form), (">", -form)]
    return [(Constraint(word, (side,), jumps=True),) for word, side in sides]


def _check(count: int, limit: int, what: str) -> None:
    if count > limit:
        size = f"{count:,}" if count < 10**15 else f"about 10^{int(math.log10(count))}"
        raise LimitError(f"{what} multiplies out to {size} linked pieces, past the limit of {limit:,}")


def pieces(form: Form, limit: int, wanted: Callable[[Term], bool] = lambda term: True) -> list[Piece]:
    """Pieces whose least is the form. Only `wanted` terms are taken apart."""
    if not form.nonlinear:
        return [(form, ())]
    if (shared := _shared_maximum(form, wanted)) is not None:
        found: dict[Piece, None] = {}
        for arg in shared.args:
            found |= dict.fromkeys(pieces(Substitution({shared: arg})(form), limit, wanted))
            _check(len(found), limit, source_of(shared))
        return list(found)
    choices = {}
    for term in form.nonlinear:
        if not term.is_polynomial and wanted(term) and (options := _options(term, form.terms[term], limit, wanted)):
            choices[term] = options
    if not choices:
        return [(form, ())]
    rest = form.only(lambda key: key not in choices, form.constant)
    if len(choices) == 1 and rest == ZERO:
        return next(iter(choices.values()))
    sums: list[Piece] = [(rest, ())]
    if (count := math.prod(map(len, choices.values()))) > limit and not _may_coincide(choices):
        _check(count, limit, source_of(next(iter(choices))))
    for term, options in choices.items():
        _check(len(sums) * len(options), limit, source_of(term))
        sums = _without_dominated([(a + b, here + there) for a, here in sums for b, there in options])
    return sums


def _shared_maximum(form: Form, wanted: Callable[[Term], bool]) -> Term | None:
    """An innermost maximum that stands in several places, and can only lower the form in each.

    All its places then take the same argument, so it is taken apart once: a waiting time that later ones build on.
    """
    counts: dict[Term, int] = defaultdict(int)
    mixed: set[Term] = set()

    def visit(part: Form, sign: int) -> None:
        for term in part.nonlinear:
            if term.kind == "max" and sign * part.terms[term] < 0:
                counts[term] += 1
                for arg in term.args if counts[term] == 1 else ():
                    visit(arg, -1)
            elif not term.is_polynomial:
                mixed.update(subterms([single(term)]))

    visit(form, 1)
    shared = {term for term, count in counts.items() if count > 1 and term not in mixed and wanted(term)}
    return next((term for term in subterms([form]) if term in shared), None) if shared else None


def _may_coincide(terms: Collection[Term]) -> bool:
    """Whether some terms are of the same variables, so that many of their combinations may be nowhere the least."""
    return len(terms) > len({term.variables for term in terms})


def _without_dominated(found: list[Piece]) -> list[Piece]:
    """Without the pieces that are nowhere the least, among those that differ only along one direction."""
    if len(found) <= _FEW_PIECES or any(where for _, where in found):
        return found
    differences = [form - found[0][0] for form, _ in found]
    direction = max(differences, key=lambda form: form.magnitude)
    key = max(direction.terms, key=lambda key: abs(direction.terms[key]), default=None)
    multiples = [form.terms.get(key, 0) / direction.terms.get(key, 1) for form in differences]
    if all(not (form - direction * multiple).terms for form, multiple in zip(differences, multiples)):
        return [found[k] for k in envelope([(-a, -form.constant) for a, form in zip(multiples, differences)])[0]]
    lowest: dict[Form, Piece] = {}
    for piece in sorted(found, key=lambda piece: -piece[0].constant):
        lowest[Form(piece[0].terms)] = piece
    return found if len(lowest) == len(found) else list(lowest.values())


def _options(term: Term, factor: float, limit: int, wanted: Callable[[Term], bool]) -> list[Piece] | None:
    """The pieces of factor * term, or None if it stays whole."""
    if term.kind == "indicator":
        lower = [(Form(None, min(factor, 0)), where) for where in clauses(term.data, term.args, factor < 0, limit)]
        return [(Form(None, max(factor, 0)), ()), *lower]
    if term.kind == "max" and factor < 0:
        options: list[Piece] = []
        for arg in term.args:
            options += pieces(arg * factor, limit, wanted)
            if len(options) > limit:
                _check(max(len(options), len(term.args)), limit, source_of(term))
        return options
    increasing = term.kind == "max" or (term.kind in ("power", "huber") and is_nonnegative(term.args[0]))
    if factor < 0 or not increasing:
        return None
    inner = [pieces(arg, limit, wanted) for arg in term.args]
    if all(len(options) == 1 for options in inner):
        return None
    if (count := math.prod(map(len, inner))) > limit:
        _check(count, limit, source_of(term))
    found = []
    for choice in itertools.product(*inner):
        args = [part if term.kind == "max" or is_nonnegative(part) else maximum((part, ZERO)) for part, _ in choice]
        found.append((rebuilt(term, args) * factor, sum((where for _, where in choice), ())))
    return found


def cases(term: Term, limit: int) -> list[Piece]:
    """A maximum, Huber function or indicator as a simpler function on each of several sets."""
    if term.kind == "indicator":
        return [(Form(None, int(t)), where) for t in (True, False) for where in clauses(term.data, term.args, t, limit)]
    if term.kind == "max":
        return [(a, tuple(_at_least(a - b) for b in term.args if b is not a)) for a in term.args]
    v, eps = term.args[0], term.data
    inside = (single(Term("power", (v,), 2, term.source)) * 0.5, (_at_least(eps - v), _at_least(v + eps)))
    return [inside, *((side * eps - eps * eps / 2, (_at_least(side - eps),)) for side in (v, -v))]


def _at_least(form: Form) -> Constraint:
    return Constraint(">=", (form,))


def branches(form: Form) -> list[Form]:
    """Polynomials whose maximum is the convex form."""
    maxima = [term for term in form.nonlinear if not term.is_polynomial]
    options, count = [], 1
    for term in maxima:
        options.append([(form.terms[term], branch) for arg in term.args for branch in branches(arg)])
        if (count := count * len(options[-1])) > limits.PIECES:
            raise LimitError(f"a maximum multiplies out past the limit of {limits.PIECES:,} pieces")
    rest = form.only(lambda key: key not in maxima, form.constant)
    return [combine([(1, rest), *choice]) for choice in itertools.product(*options)]
