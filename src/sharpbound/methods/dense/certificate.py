"""The multipliers of the dense formulation, as a certificate in the user's units. docs/method.md has the keys."""

import math
from typing import Any

import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Monomial
from sharpbound.algebra.polynomials import Polynomial
from sharpbound.conic.program import Handle, to_matrices, unpacked
from sharpbound.methods.dense.moments import DenseMoments
from sharpbound.programs.assembly import Formulation
from sharpbound.scaling.preparation import Prepared
from sharpbound.task.pieces import branches
from sharpbound.task.regions import Region


def sos_certificate(formulation: Formulation, z: np.ndarray, safe: float, prepared: Prepared) -> dict[str, Any] | None:
    if formulation.task.matrices or prepared.lowered.mean_variables:
        return None
    reader = _Reader(prepared, formulation, z)
    ((_, regions),), (writers,) = formulation.layout, formulation.writers
    return {
        "bound": prepared.scaled.offset + prepared.size * safe,
        "residual": float(np.abs(formulation.program.A.T @ z + formulation.program.c).max()),
        "lambda": prepared.scaled.unscaled_multipliers(formulation.multipliers(z)) * prepared.size,
        "conditions": [f"given[{row.origin.entry}]" for row in formulation.task.rows if row.origin],
        "basis": [reader.text({exponents: 1}) for exponents in reader.basis(writers[0])],
        "pieces": [reader.piece(region, writer) for region, writer in zip(regions, writers)],
    }


class _Reader:
    def __init__(self, prepared: Prepared, formulation: Formulation, z: np.ndarray) -> None:
        self.prepared, self.formulation, self.z = prepared, formulation, z
        self.names: dict[int, str] = {}
        for name, first in prepared.lowered.numbering.items():
            shape = prepared.model.symbols[name].shape
            self.names |= {first + k: f"{name}[{k}]" if shape else name for k in range(math.prod(shape))}
        self.back: dict[int, Polynomial] = {
            v: {((v, 1),): 1 / unit.scale, (): -float(unit.centre) / unit.scale}
            for v, unit in prepared.scaled.units.items()
        }

    def basis(self, writer: DenseMoments) -> list[Monomial]:
        return polynomials.basis(list(writer.box), writer.degree // 2)

    def text(self, polynomial: Polynomial) -> str:
        terms = []
        for exponents, value in sorted(polynomial.items(), key=lambda item: polynomials.degree_of(item[0])):
            factors = [self.names[v] + (f"^{e}" if e > 1 else "") for v, e in exponents]
            terms.append("*".join([repr(float(value)).removesuffix(".0")] * bool(value != 1 or not factors) + factors))
        return " + ".join(terms).replace("+ -", "- ") or "0"

    def unscaled(self, form: Form) -> Polynomial:
        return polynomials.compose(polynomials.expand(form), self.back)

    def weights(self, handle: Handle | None) -> np.ndarray:
        values = np.ones(1) if handle is None else self.z[self.formulation.builder.rows_of(handle)]
        return values / values.sum() if values.sum() > 0 else np.full(len(values), 1 / len(values))

    def piece(self, region: Region, writer: DenseMoments) -> dict[str, Any]:
        prepared, builder = self.prepared, self.formulation.builder
        scaled, size = prepared.scaled, prepared.size
        rows: list[Polynomial] = [{(): row.form.constant} for row in prepared.task.rows]
        for (index, form), handle in zip(region.rows.items(), writer.maxima[1:]):
            rows[index] = polynomials.add(
                [(1, rows[index]), *zip(self.weights(handle), map(self.unscaled, branches(form)))]
            )
        reduced = [polynomials.add([(1 / factor, row)]) for factor, row in zip(scaled.row_factors, rows)]
        rows = list(reduced)
        for index, known, multiple in scaled.subtracted:
            rows[index] = polynomials.add([(1, rows[index]), (float(multiple), reduced[known])])
        basis = self.basis(writer)
        images = [polynomials.compose({exponents: 1.0}, self.back) for exponents in basis]
        change = np.array([[image.get(exponents, 0.0) for exponents in basis] for image in images])
        support = [
            (forms, to_matrices(self.z[builder.rows_of(handle)], handle.side)[0]) for forms, handle in writer.support
        ]
        return {
            "g": [self.text(self.unscaled(branch * size + scaled.offset)) for branch in branches(region.objective)],
            "delta": self.weights(writer.maxima[0]),
            "h": [self.text(row) for row in rows],
            "F": [unpacked([self.text(self.unscaled(form)) for form in forms]) for forms, _ in support],
            "Z": [size * multiplier for _, multiplier in support],
            "Q": size * change.T @ to_matrices(self.z[builder.rows_of(writer.gram)], len(basis))[0] @ change,
        }
