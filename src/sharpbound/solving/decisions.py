"""The best decision against the worst case.

One conic program proposes the decision. The safe end is then that decision's own worst case, solved as a
task without decisions. The other end is the best that any decision achieves against distributions that are
known to fit: a convex program, whose solution is also the next proposal if the bracket is still open.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from sharpbound import clock, limits, progress, tolerances
from sharpbound.algebra.forms import ZERO, Form, Substitution, Term
from sharpbound.conic import duality, solvers
from sharpbound.conic.program import accumulate
from sharpbound.evidence.losses import ExpectedLoss
from sharpbound.evidence.reached import witness
from sharpbound.methods.protocol import Guess, Proposal
from sharpbound.programs.attempts import Attempt, refinements
from sharpbound.programs.decisions import choice_program, chosen
from sharpbound.programs.escapes import escapes_along_a_line
from sharpbound.programs.perspective import epigraph
from sharpbound.programs.plans import Plan
from sharpbound.solving.allowed import allowed
from sharpbound.solving.bounds import bound
from sharpbound.solving.ladder import plans, proposals
from sharpbound.task.decisions import affine_parts
from sharpbound.task.joining import join, marginal_of, mix
from sharpbound.task.options import Options
from sharpbound.task.pieces import pieces
from sharpbound.task.separation import blocks, parts
from sharpbound.task.task import Bracket, Law, Marginal, Target, Task, Witness

Decision = dict[int, float]
_ROUNDS, _INEXACT_ROUNDS = 25, 3
_PIECES_TRIED = 8
_FEW_COLUMNS = 60  # up to which it pays to polish a solution before it is tried
_FEW_DECISIONS = 3  # for which cutting planes alone close a bracket soon
_LOSS = 1e-9  # of value, by which a program without escapes counts as worse
_NO_SHARE = 1e-12
_bound = progress.silenced(bound)  # its brackets are for one decision


@dataclass(frozen=True)
class Choice:
    """The bracket's witness is a worst distribution for the decision, and its value is the other end."""

    bracket: Bracket
    decision: Decision | None = None
    saddles: tuple[Law, ...] = ()  # distributions against which no other decision does better
    prices: np.ndarray | None = None  # multipliers that allow for a change of decision, where they are known


def decide(task: Task, options: Options, target: Target) -> Choice:
    with np.errstate(all="ignore"):
        return _Search(task, options, target).run()


class _Search:
    def __init__(self, task: Task, options: Options, target: Target) -> None:
        self.task, self.options, self.target = task, options, target
        self.groups = [part for part, _ in parts(task)]
        self.expected = [ExpectedLoss(group, task.choices) for group in self.groups]
        self.laws: list[list[Marginal]] = []  # by distribution, then by group
        self.losses: list[list[Form]] = []
        self.charge, self.ceiling = 0.0, math.inf
        self.worst, self.method, self.is_costly = Bracket(), "", False
        self.decision: Decision | None = None
        self.saddles: list[Law] = []
        self.prices: np.ndarray | None = None  # the joint program's, which allow for a change of decision

    def run(self) -> Choice:
        with contextlib.suppress(clock.TimeUp):
            for method, found in proposals(self.task, self.options):
                self.method = method
                if self._take(found):
                    break
            for plan in () if self._done() else plans(self.task, self.options):
                self.method, self.is_costly = plan.method, plan.is_costly
                if verdict := self._follow(plan):
                    return Choice(replace(verdict, method=plan.method))
                if self._done():
                    break
            if self.decision is None and (law := self._any_law().witness) and self._falls_whatever_is_chosen(law.law):
                return Choice(Bracket(verdict="unbounded", witness=law, method=self.method))
        bracket = replace(self._bracket(), method=self.method, is_costly=self.is_costly)
        return Choice(bracket, self.decision, tuple(self.saddles), self.prices)

    def _take(self, found: Proposal) -> bool:
        """Try a method's own proposal, and then cutting planes while they are few. Whether that closed the bracket."""
        if fitting := witness(self.task, blocks(self.task), found.law):
            self._remember(fitting, found.multipliers, found.decision, found.pieces)
            self.saddles.append(fitting.law)
        proposal = self._try(found.decision, Guess(found.law, found.multipliers))
        self.prices = found.multipliers if self._done() else None
        self._cut(proposal, _ROUNDS if len(self.task.choices) <= _FEW_DECISIONS else 0)
        return self._done()

    def _follow(self, plan: Plan) -> Bracket | None:
        """Try the program's decision and then cutting planes, unless a verdict stands up."""
        for high_accuracy in (False, True):
            self._report(f"Method {plan.method}: choosing a decision")
            with clock.limit(clock.seconds_left() / 2):  # the decision's own worst case needs the rest
                attempt = Attempt(self.task, plan, self.options, high_accuracy)
            if not attempt.solutions and (verdict := self._verdict(attempt)):
                return verdict
            proposal = self._use(attempt)
            if self._done() or not plan.exact:
                break
        self._cut(proposal, _ROUNDS if plan.exact or plan.is_partial else 0 if plan.relaxation else _INEXACT_ROUNDS)
        return None

    def _cut(self, proposal: Decision | None, rounds: int) -> None:
        """Cutting planes: each decision that is tried gives the next."""
        for _ in range(rounds):
            if self._done() or proposal is None:
                break
            proposal = self._try(proposal, None)

    def _bracket(self) -> Bracket:
        found = self.worst.witness
        if found is None:
            return self.worst
        return replace(self.worst, witness=Witness(found.law, self.ceiling, 0 * found.violations, found.attained))

    def _report(self, stage: str) -> None:
        progress.report(stage, self.worst.safe, self.ceiling)

    def _done(self) -> bool:
        return self.target.met(self._bracket()) or clock.seconds_left() < 0

    def _use(self, attempt: Attempt) -> Decision | None:
        """Try the program's own decision, with its distribution as one to hold every decision against."""
        if not attempt.solutions:
            return None
        z, source = attempt.solutions[0].z, attempt.without_escapes()
        escapes = source is not None and source.value > attempt.value + _LOSS
        source = attempt if source is None or escapes else source
        multipliers, decision, guess = attempt.multipliers(z), attempt.formulation.decision(z), None
        for law in (law for solution in source.solutions for law in source.candidate_laws(solution)):
            guess = guess or Guess(law, multipliers)
            if found := attempt.checked(law):
                self._remember(found, multipliers, decision)
                self.saddles.append(found.law)
                if attempt.plan.is_convex and not (escapes and found.attained):
                    break
        before = self.decision
        proposal = self._try(decision, guess)
        if self.decision is not before and self._done():
            self.prices = multipliers
        return proposal

    def _try(self, proposal: Decision, guess: Guess | None) -> Decision | None:
        """Find the worst case of one decision, tighten the other end, and return the next proposal."""
        if (decision := allowed(self.task, proposal)) is None:
            return None
        fix = Substitution({variable: Form(None, value) for variable, value in decision.items()})
        objective = fix(self.task.objective) - fix(self.task.cost)
        plain = replace(self.task, objective=Form(objective.terms), choices={}, cost=ZERO, subject_to=())
        offset = self.target.offset
        target = Target(self.target.tol / 4, offset + objective.constant, rival=offset + self.worst.safe)
        self._report("Finding the worst case of a decision")
        worst = _bound(plain, self.options, target, guess)
        if worst.verdict:
            return None
        worst = replace(worst, safe=worst.safe + objective.constant - tolerances.ROUNDING * abs(objective.constant))
        if worst.safe > self.worst.safe:
            self.worst, self.decision = worst, decision
            self.prices = None
        self._report("Looking for a better decision")
        if self.laws and self.ceiling == math.inf and (following := self._against_known_laws()) and self._done():
            return following
        if worst.witness and not self._done():
            self._remember(worst.witness, worst.multipliers, decision)
        return self._against_known_laws()

    def _remember(
        self, found: Witness, multipliers: np.ndarray | None, near: Decision, assigned: np.ndarray | None = None
    ) -> None:
        """Keep a distribution, and for each group a convex form in the decisions that is at most its expected loss."""
        owner = {variable: marginal for marginal in found.law for variable in marginal.variables}
        joint = (join(list({id(owner[v]): owner[v] for v in group.ranges}.values())) for group in self.groups)
        law = [marginal_of(marginal, tuple(group.ranges)) for marginal, group in zip(joint, self.groups)]
        losses = [loss(marginal, near, assigned) for loss, marginal in zip(self.expected, law)]
        self.charge = max(self.charge, found.reach(multipliers) - found.value + sum(error for _, error in losses))
        self.laws.append(law)
        self.losses.append([form for form, _ in losses])

    def _against_known_laws(self) -> Decision | None:
        if not self.laws:
            return None
        builder, choice, constant = choice_program(self.task)
        handles = []
        for losses in zip(*self.losses):
            top, handle = epigraph(builder, [choice.upper(loss) for loss in losses])
            accumulate(builder.cost, top)
            handles.append(handle)
        program = builder.finish()
        first = solvers.solve(program)
        is_small = len(program.c) <= _FEW_COLUMNS
        for solution in refinements(program, first, polish_first=is_small):
            start = solution.z if is_small or solution is not first else duality.lifted(program, solution.z)
            if (z := duality.repaired(program, start)) is not None:
                ceiling = self.charge - constant - duality.lower_bound(program, z, solution.x)
                if ceiling < self.ceiling:
                    self.ceiling = ceiling
                    shares = [z[builder.rows_of(handle)] for handle in handles]
                    self.saddles.append(
                        tuple(mix(laws, s * (s > _NO_SHARE)) for laws, s in zip(zip(*self.laws), shares))
                    )
                if self._done():
                    break
        return chosen(choice, first.x) if first.status in ("solved", "unknown") else None

    def _verdict(self, attempt: Attempt) -> Bracket | None:
        """Why the program has no solution, where the reason can be checked."""
        task, plan = self.task, attempt.plan
        builder, choice, _ = choice_program(replace(task, cost=ZERO))
        program = builder.finish()
        solution = solvers.solve(program)
        if solution.status != "solved" and duality.proves_infeasible(program, solution.z) is not None:
            return Bracket(verdict="infeasible", note="no decision meets its ranges and `subject_to`")
        any_law = self._any_law()
        if any_law.verdict or any_law.witness is None:
            return any_law if any_law.verdict else None
        has_ray = plan.relaxation is None and plan.has_exact_rays and attempt.has_falling_ray()
        if has_ray or self._falls_whatever_is_chosen(any_law.witness.law):
            return Bracket(verdict="unbounded", witness=any_law.witness)
        if (
            not plan.is_partial and attempt.infeasibility()
        ):  # a direction in which the decision gains for ever, if one has a finite value
            self._try(chosen(choice, solution.x), None)
            if self.worst.safe > -math.inf:
                return Bracket(verdict="unbounded", note="the decisions can improve the value without limit")
        return None

    def _any_law(self) -> Bracket:
        plain = replace(self.task, objective=ZERO, choices={}, cost=ZERO, subject_to=())
        return _bound(plain, self.options, self.target)

    def _falls_whatever_is_chosen(self, law: Law) -> bool:
        """Whether some piece falls without limit along a line on which the decisions' factors keep their means."""
        plain = replace(self.task, choices={}, cost=ZERO, subject_to=())
        for piece, where in pieces(self.task.objective, limits.PIECES, self._holds_a_decision)[:_PIECES_TRIED]:
            base, slopes = affine_parts(piece, self.task.choices)
            held, task = [ZERO, *slopes.values()], replace(plain, objective=base)
            if not where and escapes_along_a_line(task, law, lambda line, aim: _bound(line, self.options, aim), held):
                return True
        return False

    def _holds_a_decision(self, term: Term) -> bool:
        return not term.variables.isdisjoint(self.task.choices)
