"""What a method is, and the job that it works on."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sharpbound import progress
from sharpbound.methods.rows import Answers
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.programs.plans import Plan
from sharpbound.task.options import Options
from sharpbound.task.task import Bracket, Law, Target, Task


class Guess(NamedTuple):
    """Atoms and multipliers that are near the optimum, and not checked."""

    law: Law
    multipliers: np.ndarray
    method: str = ""  # that gets the credit if they lead to the answer


class Proposal(NamedTuple):
    """A decision, and a distribution against which no other should do better. Neither is checked."""

    decision: dict[int, float]
    law: Law
    multipliers: np.ndarray
    pieces: np.ndarray | None = None  # which of the objective's `AffinePieces` each atom is meant for


@dataclass
class Job:
    """A scaled task without decisions, and the best that is known of it. That survives if the time runs out."""

    task: Task
    options: Options
    target: Target
    solve: Callable[[Task, Target], Bracket]  # brackets another task, by all the methods
    start: Guess | None = None  # from the search for a decision
    guesses: Iterable[Guess] = ()  # the start, and those of a quick program, which is solved when they are asked for
    best: Bracket = field(default_factory=Bracket)
    method: str = ""  # that the result will name
    is_exhausted: bool = False  # whether an exact method has had its turn, so that no later one would do better
    is_costly: bool = False
    stage: str = ""  # for a report of progress

    @property
    def is_closed(self) -> bool:
        return self.target.met(self.best)

    def offer(self, bracket: Bracket) -> bool:
        """Keep the better of each end, and say whether the bracket is now closed."""
        self.best = bracket.best_with(self.best)
        progress.report(self.stage, self.best.safe, self.best.reached)
        return self.is_closed


def _no_plans(task: Task, options: Options) -> Iterator[Plan]:
    return iter(())


class Batching(NamedTuple):
    """How a method solves many rows of a sweep at once. `solve` gives None if it finds that it cannot.

    Its last arguments are the tolerance, and the share of the rows that must be closed before it may stop early.
    """

    takes: Callable[[Model, Mapping[str, np.ndarray]], bool]
    solve: Callable[[Model, Mapping[str, np.ndarray], float, float], Answers | None]


class Engine(NamedTuple):
    """What a method may call to solve the smaller models that it reduces a large one to."""

    solve: Callable[[Model, Options], Result]
    judged: Callable[..., Result]  # as `solving.answers.judged`, which gives every status
    within_cone: Callable[..., Any]  # as `solving.cones.within_cone`
    batch: Callable[[Model, Mapping[str, np.ndarray], float], Answers | None]  # as `solving.ladder.batch`


class Method(NamedTuple):
    """`takes` is a quick test. `improve` offers brackets to the job, and may still find that it has none.

    A method that is one conic program also gives `plans`, which serve decisions, `export` and `to_cvxpy`.
    """

    name: str
    generality: int  # a model whose parts took several methods is named after the most general
    takes: Callable[[Task, Options], bool]
    improve: Callable[[Job], None]
    plans: Callable[[Task, Options], Iterator[Plan]] = _no_plans
    is_quick: bool = False  # whether its program is worth solving just for a guess
    batch: Batching | None = None
    propose: Callable[[Task], Proposal | None] | None = None  # for a task with decisions, before any program is built
    # Works on the trees as arrays, before any lowering. It gives None unless the model has its structure.
    reduce: Callable[[Model, Options, Engine], Result | None] | None = None
