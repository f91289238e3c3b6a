"""A solver's word is not evidence; and panics, time limits and threads end cleanly."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import clarabel
import enumerable_models
import numpy as np
import pytest
from campaign import examine, run
from helpers import load_case

import sharpbound as sb
from sharpbound import clock
from sharpbound.conic import clarabel_adapter, duality, jordan
from sharpbound.conic.program import ONE, Builder, from_matrices, to_matrices
from sharpbound.solving import driver
from sharpbound.task.options import Options

TRUE = {"convex/quartic_ball": 2**-0.25, "convex/scarf": 8.027756377319946, "decisions/scarf_rule": 2.573593128807147}
TRUE |= {"general/outside_a_ball": 0.25}


def test_a_slice_of_the_campaign():
    outcomes = [run(seed) for seed in range(400)]
    assert [outcome.faults for outcome in outcomes if outcome.faults] == []
    exact = [outcome.status for outcome in outcomes if outcome.exact]
    assert sum(status in ("optimal", "infeasible") for status in exact) >= 0.99 * len(exact)


def test_an_equation_in_the_support_does_not_blur_a_near_miss_beside_it():
    assert run(100860)[2:4] == ("optimal", [])


def test_a_boundary_just_outside_the_range_does_not_hide_a_near_miss():
    case = enumerable_models.KINDS["discrete_by_programs"](239129)
    result = sb.loads(case.text).solve(**case.options)
    assert "refuted" not in result.message and result.lower <= case.true <= result.upper


@pytest.mark.parametrize("seed", [277, 292, 322, 931, 2254, 2878, 7429, 7765, 104674])
def test_delicate_random_models(seed):
    assert examine(seed)[2:4] == ("optimal", [])


@pytest.mark.parametrize("name", TRUE)
@pytest.mark.parametrize("claim", ["solved", "infeasible", "unbounded"])
@pytest.mark.parametrize("noise", [1e-4, 1.0])
def test_a_lying_solver_cannot_cause_a_wrong_answer(name, claim, noise, monkeypatch):
    honest, random = clarabel_adapter.solve, np.random.default_rng(0)

    def lie(*args, **options):
        found = honest(*args, **options)
        x, z = (part + noise * random.normal(size=len(part)) for part in (found.x, found.z))
        return replace(found, status=claim, x=x, z=z)

    monkeypatch.setattr(clarabel_adapter, "solve", lie)
    result = load_case(name).solve(max_order=1)
    assert result.status in ("optimal", "bracketed", "failed")
    assert result.lower - 1e-12 <= TRUE[name] <= result.upper + 1e-12


def test_a_panic_is_a_failure_and_an_interrupt_passes(monkeypatch):
    def raising(error):
        def solver(*args):
            raise error

        return solver

    monkeypatch.setattr(clarabel, "DefaultSolver", raising(type("PanicException", (BaseException,), {})))
    result = load_case("convex/projected_spectrahedron").solve()
    assert result.status in ("failed", "bracketed") and result.message
    assert load_case("convex/scarf").solve().value == pytest.approx(TRUE["convex/scarf"])
    monkeypatch.setattr(clarabel, "DefaultSolver", raising(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        load_case("convex/scarf").solve()


@pytest.mark.parametrize("name", [*TRUE, "general/value_at_risk", "convex/thirty_products"])
def test_a_time_limit_that_has_passed(name):
    result = load_case(name).solve(time_limit=1e-9)
    assert result.status == "failed" and "time limit" in result.message


def test_threads_give_the_serial_answers():
    problems = [load_case(name) for name in TRUE] * 4
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda problem: problem.solve().to_dict(), problems))
    assert together == [problem.solve().to_dict() for problem in problems]


def test_semidefinite_blocks_of_several_sizes():
    """The greatest t with M - t I semidefinite is the least eigenvalue of M."""
    random, builder, least = np.random.default_rng(0), Builder(), 0.0
    for side in (4, 2, 5, 3, 2):
        matrix, t = random.normal(size=(side, side)), builder.variables()
        matrix += matrix.T
        builder.add("psd", [{ONE: matrix[i, j], t: -float(i == j)} for j in range(side) for i in range(j + 1)])
        builder.cost[t], least = -1.0, least + np.linalg.eigvalsh(matrix)[0]
    program = builder.finish()
    solution = clarabel_adapter.solve(program)
    bound = duality.lower_bound(program, duality.repaired(program, solution.z), solution.x)
    assert -least - 1e-7 <= bound <= -least
    u, v = random.normal(size=(2, len(program.b)))
    rows = list(program.blocks())[-1][1]
    U, V = to_matrices(u[rows], 5), to_matrices(v[rows], 5)
    np.testing.assert_allclose((jordan.multiplication(program, u, 0) @ v)[rows], from_matrices(U @ V + V @ U) / 2)


@pytest.mark.parametrize("checks", [30, 300, 1000, 3000, 10_000])
@pytest.mark.parametrize("name", ["general/outside_a_ball", "decisions/scarf_rule", "general/value_at_risk"])
def test_the_time_may_run_out_anywhere(name, checks, monkeypatch):
    """A clock that ticks once for each look at it, so that the test does not depend on the machine."""
    true, ticks = load_case(name).solve().value, itertools.count()
    fake = SimpleNamespace(monotonic=lambda: float(next(ticks)))
    monkeypatch.setattr("sharpbound.clock.time", fake)
    monkeypatch.setattr("sharpbound.task.options.time", fake)
    result = driver.solve(load_case(name)._model, Options(time_limit=checks, started=0.0))
    assert result.lower - 1e-6 <= true <= result.upper + 1e-6
    assert result.status == "optimal" or "time limit" in result.message
    assert next(ticks) < checks + 300


def test_a_call_that_cannot_be_interrupted_is_left_behind():
    release = threading.Event()
    with pytest.raises(clock.TimeUp), clock.limit(0.01):
        clock.bounded(release.wait)
    release.set()
