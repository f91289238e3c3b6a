"""Finding the parts of a task that do not interact.

A block is a set of variables that some term or support condition links, so they need a joint law. Blocks
that only share rows or decisions keep their own laws within one program. Blocks that share nothing are
separate tasks.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sharpbound.algebra.forms import Form, Key, variables_of
from sharpbound.task.task import Constraint, Samples, Task


class Groups:
    """Disjoint sets of variables."""

    def __init__(self, variables: Iterable[int]) -> None:
        self.parent = {variable: variable for variable in variables}

    def find(self, variable: int) -> int:
        parent = self.parent
        while parent[variable] != variable:
            parent[variable] = variable = parent[parent[variable]]
        return variable

    def link(self, variables: Iterable[int]) -> None:
        roots = {self.find(variable) for variable in variables if variable in self.parent}
        self.parent.update(dict.fromkeys(roots, min(roots, default=0)))

    def of(self, variables: Iterable[int]) -> int | None:
        """The set that holds the variables, or None if none of them is known."""
        return next((self.find(variable) for variable in variables if variable in self.parent), None)

    def members(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for variable in sorted(self.parent):
            found[self.find(variable)].append(variable)
        return found

    def split(self, form: Form, home: int) -> dict[int, Form]:
        """The form's terms by set. The constant, and terms in no set, go `home`."""
        parts: dict[int, dict[Key, float]] = {home: {}} if form.constant else {}
        for key, value in form.terms.items():
            root = self.of(variables_of(key))
            parts.setdefault(home if root is None else root, {})[key] = value
        return {root: Form(terms, form.constant if root == home else 0) for root, terms in parts.items()}


@dataclass(frozen=True)
class Block:
    """The share of a task that depends on some linked variables."""

    variables: tuple[int, ...]
    objective: Form
    rows: dict[int, Form]  # without their constants
    support: tuple[Constraint, ...]
    samples: Samples | None

    @property
    def is_interval(self) -> bool:
        """Whether it is one variable on a union of intervals."""
        return len(self.variables) == 1 and all(constraint.relation != "psd" for constraint in self.support)

    @property
    def strata(self) -> int:
        """Into how many equal parts the mass falls: one for each observation."""
        return len(self.samples.rows) if self.samples else 1


def _linked(task: Task) -> Groups:
    groups = Groups(task.ranges)
    for form in (task.objective, *(row.form for row in task.rows)):
        for term in form.nonlinear:
            if len(term.variables) > 1:
                groups.link(term.variables)
    for constraint in task.support:
        groups.link(constraint.variables)
    for samples in task.samples:
        groups.link(samples.variables)
    return groups


def blocks(task: Task, whole: bool = False) -> list[Block]:
    """The task's blocks; with `whole`, a single one."""
    groups = _linked(task)
    if whole:
        groups.link(task.ranges)
    members = groups.members()
    home = next(iter(members))
    objectives = groups.split(task.objective, home)
    rows: dict[int, dict[int, Form]] = defaultdict(dict)
    for index, row in enumerate(task.rows):
        for root, form in groups.split(Form(row.form.terms), home).items():
            rows[root][index] = form
    support = _by_group(task.support, groups, home)
    samples = {groups.find(part.variables[0]): part for part in task.samples}
    return [
        Block(tuple(variables), objectives.get(root, Form()), rows[root], tuple(support[root]), samples.get(root))
        for root, variables in members.items()
    ]


def _by_group(constraints: Iterable[Constraint], groups: Groups, home: int) -> dict[int, list[Constraint]]:
    found = defaultdict(list)
    for constraint in constraints:
        root = groups.of(constraint.variables)
        found[home if root is None else root].append(constraint)
    return found


def parts(task: Task) -> list[tuple[Task, list[int]]]:
    """The separate tasks within one that has no decisions, each with the numbers of its rows.

    Rows that hold for every distribution, as a repeated moment does once it is subtracted, are left out.
    """
    telling = [index for index, row in enumerate(task.rows) if not row.is_void]
    if len(task.ranges) == 1:
        return [(task if len(telling) == len(task.rows) else task.with_rows(telling), telling)]
    groups = _linked(task)
    reach = [row.form.variables for row in task.rows]
    for matrix in task.matrices:
        together = frozenset().union(*(reach[index] for index in matrix))
        for index in matrix:
            reach[index] = together
    for variables in reach:
        if len(variables) > 1:
            groups.link(variables)
    members = groups.members()
    home = next(iter(members))
    objectives, support = groups.split(task.objective, home), _by_group(task.support, groups, home)
    rows = defaultdict(list)
    for index in telling:
        rows[groups.of(reach[index]) if reach[index] else home].append(index)
    found = []
    for root, own in members.items():
        part = Task(
            objectives.get(root, Form()),
            tuple(task.rows[index] for index in rows[root]),
            tuple(support[root]),
            {variable: task.ranges[variable] for variable in own},
            tuple(samples for samples in task.samples if groups.find(samples.variables[0]) == root),
            units=task.units,
            boundaries=task.boundaries,
        )
        found.append((part, rows[root]))
    return found
