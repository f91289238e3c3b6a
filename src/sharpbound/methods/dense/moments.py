"""The dense formulation: one moment matrix over all variables for each piece.

    minimise  sum_k t_k   subject to   L_k(g_kl) <= t_k,   sum_k L_k(h_j) <= gamma_j,   sum_k L_k(1) = 1,
    the moment matrix of L_k and the support's matrix L_k(F) positive semidefinite.

Its multipliers are a sum-of-squares certificate: for each piece, with weights delta on its functions,

    sum_l delta_l g_kl + sum_j lambda_j (h_j - gamma_j) - <Z, F> - bound  =  basis' Q basis.

It is exact because Jensen's inequality holds for SOS-convex polynomials under any such L_k.
"""

from collections.abc import Mapping, Sequence

from sharpbound.algebra.forms import Form
from sharpbound.conic.program import Builder, Handle
from sharpbound.programs.moments import Moments
from sharpbound.programs.perspective import epigraph, localise
from sharpbound.task.pieces import branches
from sharpbound.task.task import Constraint


class DenseMoments(Moments):
    """Moments of one piece, with a record of the constraints whose multipliers make the certificate."""

    def __init__(self, builder: Builder, box: Mapping[int, tuple[float, float]], degree: int) -> None:
        self.maxima: list[Handle | None] = []  # one for each call of `upper`
        self.support: list[tuple[tuple[Form, ...], Handle]] = []
        super().__init__(builder, box, degree, own_frame=False)
        self.gram = localise(builder, self.moments, {(): 1.0}, list(box), degree // 2)
        self.maxima.clear()

    def upper(self, form: Form) -> dict[int, float]:
        integrals = [Moments.upper(self, branch) for branch in branches(form)]
        if len(integrals) == 1:
            self.maxima.append(None)
            return integrals[0]
        top, handle = epigraph(self.builder, integrals)
        self.maxima.append(handle)
        return top

    def matrix(self, triangle: Sequence[Form]) -> list:
        return [Moments.upper(self, form) for form in triangle]

    def confine(self, constraints: Sequence[Constraint]) -> None:
        entries: list[tuple[str, tuple[Form, ...]]] = [("psd", (side,)) for pair in self.sides() for side in pair]
        for constraint in constraints:
            if constraint.relation in ("psd", "=="):
                entries.append(("psd" if constraint.relation == "psd" else "zero", constraint.forms))
            else:
                entries += [("psd", (-branch,)) for branch in branches(-constraint.forms[0])]
        self.support = [(forms, self.builder.add(kind, self.matrix(forms))) for kind, forms in entries]
