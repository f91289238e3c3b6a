"""A model to a `Task` in the user's own units."""

import copy
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import reuse, tolerances
from sharpbound.algebra import forms, polynomials
from sharpbound.algebra.forms import ZERO, Form, Number, Substitution, Term, combine, single
from sharpbound.conic.program import check_memory
from sharpbound.errors import ModelError, located
from sharpbound.lowering.means import KnownMeans, inside, is_mean, nested_means, with_factors_inside
from sharpbound.lowering.scalars import Happening, Scalars, array_of, as_form, expectation, indicator_of
from sharpbound.model.expression import LAW, OF_THE_LAW, Node, quoted, walk
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Decision, Parameter, Variable
from sharpbound.task.convexity import is_matrix_concave, summands
from sharpbound.task.task import Ball, Constraint, Origin, Row, Samples, Task, source_of


@dataclass(frozen=True)
class Lowered:
    """A task whose objective is the user's, or its negative if the user's worst case is the greatest."""

    task: Task
    numbering: dict[str, int]  # the number of each variable's first entry
    mean_variables: dict[int, Form]  # variables that stand for an expectation, in a convex condition on means
    exact: bool  # whether the coefficients are fractions
    has_jumps: bool
    levels: dict[int, np.ndarray]  # by node: the mean that the equalities fix, NaN where they do not
    unpriced: frozenset[int]  # entries of `given` whose multipliers leave out a part of their effect


def lower(model: Model, means_first: bool = False) -> Lowered:
    """With `means_first`, a fixed mean that multiplies a decision becomes a number, though its price is then lost."""
    return _Lowering(model).run(means_first)


def _needs_means(node: Node) -> bool:
    """Whether the node is, or may be, a nonlinear function of expectations."""
    if node.op in ("mul", "matmul", "outer"):
        return all(arg.uses & LAW for arg in node.args)
    return node.op in ("Var", "Cov") or (node.op in ("pow", "abs", "max", "min") and bool(node.uses & LAW))


class _Lowering:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.numbering: dict[str, int] = {}
        self.count = 0
        self.ranges: dict[int, tuple[Number, Number]] = {}
        self.choices: dict[int, tuple[Number, Number]] = {}
        self.rows: list[Row] = []
        self.support: list[Constraint] = []
        self.samples: list[Samples] = []
        self.mean_variables: dict[Term, int] = {}
        self.needs: set[int] = set()
        self._unpriced: frozenset[int] = frozenset()
        self._means: dict[int, np.ndarray] = {}
        self._is_nonlinear = False
        self.scalars = Scalars(model, self.numbering, self._of_the_law)

    def run(self, means_first: bool) -> Lowered:
        model = self.model
        for symbol in model.symbols.values():
            if isinstance(symbol, Variable):
                self._declare(symbol)
        if not any(node.op in ("Var", "Cov") for node in walk([model.objective])):
            self._check_size()
        label = ("given", self.scalars.exact, self.count, *self.numbering.items())
        state = reuse.kept(self._after_given, label, self._inputs_of_given())
        vars(self).update({name: copy.copy(value) for name, value in state.items()})
        task = Task(
            self._objective(means_first),
            tuple(self.rows),
            (*self._constraints("support"), *self.support),
            self.ranges,
            tuple(self.samples),
            self.choices,
            subject_to=tuple(self._constraints("subject_to")),
        )
        mean_variables = {variable: mean.args[0] for mean, variable in self.mean_variables.items()}
        has_jumps = any(node.op == "P" for node in walk([model.objective, *model.given]))
        return Lowered(
            task, self.numbering, mean_variables, self.scalars.exact, has_jumps, self._levels(), self._unpriced
        )

    def _after_given(self) -> dict[str, Any]:
        """Lower `given`, and return all that has been built, for this row of a sweep and later ones to go on from."""
        given = self.model.given
        centred = [any(map(_needs_means, walk([entry]))) for entry in given]
        for entry in sorted(range(len(centred)), key=centred.__getitem__):  # means first
            with located(f"given[{entry}]"):
                self._given(entry, given[entry])
        return {name: value for name, value in vars(self).items() if name not in ("model", "scalars", "choices")}

    def _inputs_of_given(self) -> Iterator[object]:
        """All that lowering `given` may read: its trees, the outcomes' ranges, and the numbers in both."""
        variables = [*self.model.randoms, *self.model.auxiliaries]
        yield from (*variables, *self.model.given)
        ends = (end for variable in variables for end in (variable.lower, variable.upper))
        for node in walk([*ends, *self.model.given]):
            if node.op == "const" or isinstance(node, Parameter):
                yield self.scalars(node)

    def _declare(self, variable: Variable) -> None:
        self.model.range_of(variable)
        self.numbering[variable.name] = self.count
        with located(f"{variable.section}.{variable.name}"):
            ends = [self.scalars(end).ravel().tolist() for end in (variable.lower, variable.upper)]
        size = math.prod(variable.shape)
        target = self.choices if isinstance(variable, Decision) else self.ranges
        target.update(enumerate(zip(*(end * (size // len(end)) for end in ends)), self.count))
        self.count += size

    def _fresh(self) -> int:
        self.ranges[self.count] = (-math.inf, math.inf)
        self.count += 1
        return self.count - 1

    def _objective(self, means_first: bool) -> Form:
        with located(self.model.sense):
            form = self.scalars.forms(self.model.objective)[0]
            if nested_means(form) and not means_first:
                form = with_factors_inside(form, only_affine=True)
            if nested_means(form) and nested_means(form := with_factors_inside(self._linearised(form))):
                raise ModelError(
                    f"{quoted(self.model.objective)} is not a linear combination of expectations; "
                    "move the product or function inside E[...]"
                )
        upward = self.model.upward
        return reuse.kept(lambda: -inside(form) if upward else inside(form), ("objective", upward), (form,))

    def _check_size(self) -> None:
        """Refuse an oversized objective at once: each piece of a minimum gets a copy of all its variables."""
        with located(self.model.sense):
            form = inside(self.scalars.forms(self.model.objective)[0])
            for term in form.nonlinear:
                if (form.terms[term] > 0) == self.model.upward:
                    check_memory(200.0 * len(term.args) * len(term.variables))

    def _given(self, entry: int, node: Node) -> None:
        self.needs = set()
        if node.op == "psd":
            self._matrix(entry, node)
            return
        if any(side.op == "wasserstein" for side in node.args):
            self._transport(entry, node)
            return
        sides = [np.broadcast_to(self.scalars(side), node.shape).ravel().tolist() for side in node.args]
        for link, relation in enumerate(node.data):
            sign = -1 if relation == ">=" else 1
            moves_left = len(node.data) > 1 and link == 0  # the outer end of a chain is the one that is priced
            for index, (left, right) in enumerate(zip(sides[link], sides[link + 1])):
                form = self._linearised(as_form(left) - right if sign > 0 else as_form(right) - left)
                origin = Origin(entry, index, sign if moves_left else -sign, frozenset(self.needs), link, sign)
                self._add_row(form, "==" if relation == "==" else "<=", origin)

    def _matrix(self, entry: int, node: Node) -> None:
        triangle = [(index, self._linearised(form)) for index, form in self._triangle(node)]
        origin = Origin(entry, 0, 1, frozenset(self.needs))
        if len(triangle) == 1:
            self._add_row(-triangle[0][1], "<=", origin._replace(slope=-1, weight=-1))
            return
        parts = [self._with_mean_variables(form, origin) for _, form in triangle]
        if not is_matrix_concave([curved for _, curved in parts]):
            raise ModelError("the matrix of psd(...) must be linear in the expectations, or concave and quadratic")
        for (index, _), (linear, curved) in zip(triangle, parts):
            self.rows.append(Row(inside(linear) + curved, "psd", origin._replace(number=index), entry))

    def _add_row(self, form: Form, kind: str, origin: Origin) -> None:
        linear, curved = self._with_mean_variables(form, origin)
        if curved.terms and (kind == "==" or summands(curved) is None):
            raise ModelError(
                f"{source_of(curved)} makes the condition not convex in the expectations. Fix their values by "
                "equalities, or limit a convex function of them from above."
            )
        self.rows.append(Row(inside(linear + curved if curved.terms else linear), kind, origin))

    def _with_mean_variables(self, form: Form, origin: Origin) -> tuple[Form, Form]:
        """The part that is linear in the means, and the rest in new variables that have those means.

        By Jensen's inequality, a limit on a convex function's expectation then limits its value at the means.
        """
        if not (means := nested_means(form)):
            return form, ZERO
        for mean in means:
            if mean not in self.mean_variables:
                self.mean_variables[mean] = self._fresh()
                self.rows.append(
                    Row(mean.args[0] - single(self.mean_variables[mean]), "==", origin._replace(slope=0, weight=0))
                )
        replace = Substitution({mean: single(self.mean_variables[mean]) for mean in means})
        return form.only(is_mean, form.constant), replace(form.only(lambda key: not is_mean(key)))

    def _transport(self, entry: int, node: Node) -> None:
        distance, radius = (node.args[::-1] if node.data == (">=",) else node.args)[:2]
        if node.data not in (("<=",), (">=",)) or distance.op != "wasserstein" or not radius.is_constant or node.shape:
            raise ModelError("write wasserstein(w, rows) <= radius, with a single constant radius")
        if self.samples:
            raise ModelError("a model can have one wasserstein condition")
        moved, (order, norm), limit = self.scalars.forms(distance.args[0]), distance.data, self.scalars(radius).item()
        anchors = tuple(self._fresh() for _ in moved)
        rows = self.scalars(distance.args[1]).astype(float).reshape(-1, len(moved))
        variables, ball = tuple(v for form in moved for v in form.variables), None
        if all(form.is_affine and len(form.terms) == 1 for form in moved) and len(set(variables)) == len(moved):
            slopes, shifts = np.array([(*form.terms.values(), form.constant) for form in moved], dtype=float).T
            ball = Ball(variables, (rows - shifts) / slopes, np.abs(slopes), order, norm, float(limit))
        self.samples.append(Samples(anchors, rows, ball))
        offsets = [form - single(anchor) for form, anchor in zip(moved, anchors)]
        if norm == 2 and order == 2:
            cost = combine((1, forms.power(offset, 2, distance)) for offset in offsets)
        elif norm == 2:
            cost = forms.norm(offsets, distance)
        else:
            sizes = [forms.maximum((offset, -offset), distance) for offset in offsets]
            length = combine((1, size) for size in sizes) if norm == 1 else forms.maximum(sizes, distance)
            cost = forms.power(length, order, distance)
        side = 1 if node.data == ("<=",) else -1
        slope = -side * order * abs(limit) ** (order - 1)
        self.rows.append(Row(cost - limit * abs(limit) ** (order - 1), "<=", Origin(entry, 0, slope, weight=side)))
        if limit == 0:
            self._unpriced |= {entry}
            self.support += [Constraint("==", (offset,), f"given[{entry}]") for offset in offsets]

    def _triangle(self, node: Node) -> list[tuple[int, Form]]:
        """The upper triangle of the matrix of a psd condition, each entry with its place in the matrix."""
        matrix = np.atleast_2d(self.scalars(node.args[0]))
        entries = []
        for j in range(len(matrix)):
            for i in range(j + 1):
                upper, lower = as_form(matrix[i, j]), as_form(matrix[j, i])
                if upper != lower:
                    if not _nearly_equal(inside(upper), inside(lower)):
                        raise ModelError(f"psd needs a symmetric matrix, but entries [{i}, {j}] and [{j}, {i}] differ")
                    upper = (upper + lower) * Fraction(1, 2)
                entries.append((i * len(matrix) + j, upper))
        return entries

    def _constraints(self, section: str) -> list[Constraint]:
        constraints = []
        for index, node in enumerate(getattr(self.model, section)):
            place = f"{section}[{index}]"
            with located(place):
                if node.op == "psd":
                    triangle = tuple(form for _, form in self._triangle(node))
                    constraints.append(Constraint("psd" if len(triangle) > 1 else ">=", triangle, place))
                else:
                    constraints += _of_happenings(self.scalars(node), node, place)
        return constraints

    def _of_the_law(self, node: Node) -> np.ndarray:
        if node.op == "wasserstein":
            raise ModelError("wasserstein(...) is a condition: write wasserstein(w, rows) <= radius in `given`")
        if node.op in ("CVaR", "VaR"):
            raise ModelError(f"{node.op} is an objective, and cannot stand in a condition")
        means = [self._mean_of(form, node) for form in self.scalars.forms(node.args[0])]
        self._means[id(node.args[0])] = array_of(means, (1, *node.args[0].shape))
        offsets = [form - mean for form, mean in zip(self.scalars.forms(node.args[0]), means)]
        pairs = [(a, a) for a in range(len(offsets))]
        if node.op == "Cov":
            pairs = [(min(a, b), max(a, b)) for a in range(len(offsets)) for b in range(len(offsets))]
        products = {(a, b): expectation(forms.product(offsets[a], offsets[b], node)) for a, b in set(pairs)}
        return array_of([products[pair] for pair in pairs], node.shape)

    @functools.cached_property
    def _known(self) -> KnownMeans:
        return KnownMeans(self.rows, self.scalars.exact)

    def _linearised(self, form: Form) -> Form:
        if nested_means(form):
            form, used, flat = self._known.linearised(form)
            self.needs |= used
            self._unpriced |= flat
            self._is_nonlinear = True
        return form

    def _levels(self) -> dict[int, np.ndarray]:
        """The centre of each variance, and the value of each function of fixed means."""
        nodes = walk([self.model.objective, *self.model.given]) if self._is_nonlinear else ()
        for node in (node for node in nodes if node.uses & LAW and node.op not in (*OF_THE_LAW, "compare", "psd")):
            self._means[id(node)] = array_of([*map(self._known.value, self.scalars.forms(node))], (1, *node.shape))
        return self._means

    def _mean_of(self, form: Form, node: Node) -> Number:
        if (found := self._known.of(form)) is None:
            raise ModelError(
                f"{quoted(node)} needs the mean fixed by an equality in `given`, such as "
                f"E[{quoted(node.args[0])[1:-1]}] == 0; or bound a second moment about a known centre instead"
            )
        self.needs |= found[1]
        return found[0]


def _nearly_equal(left: Form, right: Form) -> bool:
    difference: Any = left - right
    if difference.is_polynomial:
        difference = polynomials.to_form(polynomials.expand(difference))
    sizes = max(left.magnitude, right.magnitude), max(abs(left.constant), abs(right.constant))
    return (
        difference.magnitude <= tolerances.SYMMETRIC * sizes[0]
        and abs(difference.constant) <= tolerances.SYMMETRIC * sizes[1]
    )


def _of_happenings(happenings: np.ndarray, node: Node, place: str) -> list[Constraint]:
    return reuse.kept(lambda: _conjuncts(("and", *happenings.ravel().tolist()), node, place), place, (happenings, node))


def _conjuncts(happening: Happening, node: Node, place: str) -> list[Constraint]:
    word = happening[0]
    if word == "and":
        return [constraint for part in happening[1:] for constraint in _conjuncts(part, node, place)]
    if word in ("or", "!="):
        return [Constraint("event", (indicator_of(happening, node),), place)]
    form = happening[2] - happening[1] if word[0] == "<" else happening[1] - happening[2]
    return [Constraint(word.replace("<", ">"), (form,), place)]
