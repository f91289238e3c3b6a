"""The SDPA sparse format: minimise c'x subject to x_1 F_1 + ... + x_m F_m - F_0 positive semidefinite.

Inequalities share one diagonal block. A second-order cone t >= |u| becomes the arrow matrix [[t, u'], [u, t I]].
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sharpbound.conic.elimination import without_equations
from sharpbound.conic.program import Cone, Program, triangle


def sdpa_text(program: Program, offset: float, factor: float, comments: Sequence[str] = ()) -> str:
    """The file for a program whose optimal value v stands for offset + factor * v. Each comment is one line."""
    program, constant = without_equations(program)
    program = _with_every_variable_used(program)
    sizes, places, spread = _layout(program)
    matrices = sparse.csc_array(spread @ sparse.hstack([-program.b[:, None], -program.A]))
    matrices.eliminate_zeros()
    matrices.sort_indices()
    numbers = np.repeat(np.arange(matrices.shape[1]), np.diff(matrices.indptr))
    entries = zip(numbers.tolist(), places[matrices.indices].tolist(), matrices.data.tolist())
    lines = [
        *(f"* {comment}" for comment in comments),
        "* Minimise c'x subject to x_1 F_1 + ... + x_m F_m - F_0 positive semidefinite. With that optimum,",
        "* the model's value = offset + factor * optimum",
        f"* offset = {float(offset + factor * constant) + 0.0!r}",
        f"* factor = {float(factor)!r}",
        str(len(program.c)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, (program.c + 0.0).tolist())),
        *(f"{matrix} {block} {i} {j} {value!r}" for matrix, (block, i, j), value in entries),
    ]
    return "\n".join(lines) + "\n"


def _with_every_variable_used(program: Program) -> Program:
    """Readers refuse an empty F_i, and a file without variables.

    A variable that no cone holds is dropped if it is free of cost, and else confined to the side where it gains.
    """
    used = np.diff(program.A.indptr) > 0
    kept = used | (program.c != 0)
    A, c, loose = program.A[:, kept], program.c[kept], np.flatnonzero(~used[kept])
    signs = np.sign(c[loose])
    if not kept.any():
        A, c, loose, signs = sparse.csc_array((len(program.b), 1)), np.ones(1), np.zeros(1, dtype=int), -np.ones(1)
    if not len(loose):
        return Program(c, A, program.b, program.cones)
    sides = sparse.csc_array((signs, (np.arange(len(loose)), loose)), shape=(len(loose), len(c)))
    cones = (*program.cones, Cone("nonnegative", 1, len(loose)))
    return Program(c, sparse.vstack([A, sides], format="csc"), np.r_[program.b, np.zeros(len(loose))], cones)


def _layout(program: Program) -> tuple[list[int], np.ndarray, sparse.csr_array]:
    """The blocks' sizes; (block, row, column) of each entry, from 1; and the map from the program's rows to them."""
    plain = [
        row for cone, rows in program.blocks() if cone.kind == "nonnegative" for row in range(rows.start, rows.stop)
    ]
    sizes = [-len(plain)] if plain else []
    entries = [(1, k, k, row, 1.0) for k, row in enumerate(plain, 1)]
    for cone, rows in program.blocks():
        if cone.kind == "psd":
            first, second, factors = triangle(cone.side)
            pattern = list(zip(first.tolist(), second.tolist(), range(cone.width), (1 / factors).tolist()))
        elif cone.kind == "soc":
            pattern = [(k, k, 0, 1.0) for k in range(cone.side)] + [(0, k, k, 1.0) for k in range(1, cone.side)]
        else:
            continue
        for start in range(rows.start, rows.stop, cone.width):
            sizes.append(cone.side)
            entries += [(len(sizes), i + 1, j + 1, start + row, factor) for i, j, row, factor in pattern]
    table = np.array(entries)
    where = np.arange(len(table)), table[:, 3].astype(int)
    return sizes, table[:, :3].astype(int), sparse.csr_array((table[:, 4], where), shape=(len(table), len(program.b)))
