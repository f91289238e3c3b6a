"""CVXPY's solvers, worst cases inside CVXPY models, and the SDPA file."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import CASES, load_case, run
from scipy import sparse

import sharpbound as sb
from sharpbound import E
from sharpbound.cli.export import export
from sharpbound.conic import solvers
from sharpbound.conic.program import ONE, Builder, Cone, Program, from_matrices
from sharpbound.conic.sdpa import sdpa_text

cp = pytest.importorskip("cvxpy")
needs_csdp = pytest.mark.skipif(shutil.which("csdp") is None, reason="csdp is not installed")
OTHERS = [name for name in ("SCS", "CVXOPT") if name in cp.installed_solvers()]


def mixed_program(seed):
    """Every kind of cone, around a known optimum: s and z are complementary by construction."""
    random, slacks, multipliers = np.random.default_rng(seed), [np.zeros(3), [0, 1, 2]], [[1, -2, 3], [1, 0, 0]]
    cones = (Cone("zero", 1, 3), Cone("nonnegative", 1, 3), Cone("soc", 4, 2), Cone("psd", 2, 2), Cone("psd", 3, 2))
    cones += (Cone("psd", 5, 1),)
    for cone in cones[2:]:
        for _ in range(cone.copies):
            turn = np.linalg.qr(random.normal(size=(cone.side, cone.side)))[0]
            if cone.kind == "soc":
                u = turn[0, 1:] / np.linalg.norm(turn[0, 1:])
                pair = np.r_[1, u], np.r_[1, -u]
            else:
                pair = from_matrices(turn[:, :1] @ turn[:, :1].T), from_matrices(turn[:, 1:] @ turn[:, 1:].T)
            slacks.append(pair[0])
            multipliers.append(pair[1])
    s, z = np.concatenate(slacks), np.concatenate(multipliers)
    A, x = random.normal(size=(len(s), 35)), random.normal(size=35)
    return Program(-A.T @ z, sparse.csc_array(A), A @ x + s, cones), float(-z @ A @ x)


@pytest.mark.parametrize("solver", OTHERS)
def test_both_solutions_come_back_in_our_conventions(solver):
    program, value = mixed_program(0)
    solution = solvers.solve(program, solver)
    assert program.c @ solution.x == pytest.approx(value, rel=1e-5)
    assert -program.b @ solution.z == pytest.approx(value, rel=1e-5)
    assert np.abs(program.A.T @ solution.z + program.c).max() < 1e-5


SOLVED = ["convex/scarf", "convex/units_tiny", "convex/quartic_written_out", "convex/correlation_matrices"]
SOLVED += ["decisions/portfolio_cvar", "decisions/shared_budget", "general/hexagon", "general/cantelli"]


@pytest.mark.parametrize("solver", OTHERS)
@pytest.mark.parametrize("case", SOLVED)
def test_other_solvers_close_the_same_bracket(case, solver):
    ours, theirs = load_case(case).solve(), load_case(case).solve(solver=solver)
    assert theirs.status == "optimal"
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper) + 1e-12 * abs(ours.value)


@pytest.mark.parametrize("solver", OTHERS)
def test_other_solvers_give_verdicts(solver):
    w = sb.RandomVariable("w", size=2)
    payoff = E[sb.maximum(w[0] + w[1], 0)]
    assert sb.Problem(maximize=payoff, given=E[w] == 0).solve(solver=solver).status == "unbounded"
    conflict = [E[w] == 3, E[w @ w] <= 1]
    assert sb.Problem(maximize=payoff, given=conflict).solve(solver=solver).status == "infeasible"


def test_a_wrong_answer_from_a_solver_is_not_passed_on(monkeypatch):
    from sharpbound.conic import cvxpy_adapter

    true, honest = load_case("convex/quartic_ball").solve().value, cvxpy_adapter._run

    def distorted(*args, **options):
        status, x, z = honest(*args, **options)
        return status, 0.7 * x, 0.5 * z

    monkeypatch.setattr(cvxpy_adapter, "_run", distorted)
    result = load_case("convex/quartic_ball").solve(solver="SCS")
    assert result.lower - 1e-9 <= true <= result.upper + 1e-9


def test_the_solver_option():
    done = run("solve", CASES / "convex/quartic_ball.toml", "--solver", "scs", "--json")
    assert json.loads(done.stdout)["value"] == pytest.approx(2**-0.25, rel=1e-6)
    with pytest.raises(sb.ModelError, match="Did you mean 'SCS'"):
        load_case("convex/scarf").solve(solver="SCSS")
    with pytest.raises(sb.ModelError, match="lacks the cones"):
        load_case("convex/quartic_ball").solve(solver="SCIPY")


def optimum(problem, expression, constraints):
    goal = cp.Minimize if problem._model.upward else cp.Maximize
    return cp.Problem(goal(expression), constraints).solve(solver="CLARABEL")


EMBEDDED = ["convex/revenue", "decisions/scarf_rule", "decisions/order_in_thousands", "decisions/portfolio_cvar"]
EMBEDDED += ["decisions/shared_budget", "general/least_stop_loss", "samples/wasserstein_newsvendor"]


@pytest.mark.parametrize("case", EMBEDDED)
def test_an_embedded_problem_has_the_same_optimum(case):
    problem = load_case(case)
    result = problem.solve()
    own = {name: cp.Variable(np.shape(value)) for name, value in result.decisions.items()}
    assert optimum(problem, *sb.to_cvxpy(problem, own)) == pytest.approx(result.value, rel=1e-5)
    chosen = {name: variable.value for name, variable in own.items()}
    assert sb.Problem._of(problem._model.with_decisions(chosen)).solve().value == pytest.approx(result.value, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_two_worst_cases_share_an_affine_expression(unit):
    """Scarf's formula gives each shortage, and so the whole model, in closed form."""
    split = cp.Variable()
    orders, total, constraints = (250 * unit * split, 250 * unit * (1 - split)), 0, []
    for order, mean, sd in zip(orders, (100, 120), (30, 10)):
        demand, x = sb.RandomVariable("demand"), sb.Decision("x")
        facts = [E[demand] == mean * unit, sb.Var[demand] == (sd * unit) ** 2]
        shortage, needed = sb.to_cvxpy(sb.Problem(minimax=E[sb.maximum(demand - x, 0)], given=facts), {x: order})
        total, constraints = total + shortage / unit, constraints + needed
    value = cp.Problem(cp.Minimize(total), constraints).solve(solver="CLARABEL")
    assert value == pytest.approx((np.hypot(40, 30) - 30) / 2, rel=1e-5)
    assert split.value == pytest.approx(122.5 / 250, rel=1e-3)


def test_costs_ranges_and_parameters_carry_over():
    w, x, a = sb.RandomVariable("w"), sb.Decision("x", [0, 3], [10, 3]), sb.Parameter("a", 1)
    cost = a * (x[0] - 7) ** 2 + 5 + x[1] + E[w * x[0]]
    problem = sb.Problem(minimax=cost, given=sb.between(1, E[w], 2), subject_to=x @ x <= 25)
    assert optimum(problem, *sb.to_cvxpy(problem)) == pytest.approx(9 + 5 + 3 + 8, rel=1e-6)
    fixed = sb.to_cvxpy(problem, {"x": [1, 3]}, parameters={"a": 2})
    assert optimum(problem, *fixed) == pytest.approx(72 + 5 + 3 + 2, rel=1e-6)


def test_the_hierarchy_is_embedded_only_on_request():
    problem = load_case("general/outside_a_ball")
    with pytest.raises(sb.ModelError, match="max_order=1"):
        sb.to_cvxpy(problem)
    assert optimum(problem, *sb.to_cvxpy(problem, max_order=1)) == pytest.approx(3 / 12, rel=1e-5)


@pytest.mark.parametrize(
    "case, decisions, words",
    [
        ("decisions/scarf_rule", {"ordr": 1}, "Did you mean 'order'"),
        ("decisions/scarf_rule", {"order": cp.Variable(2)}, "expected a single number"),
        ("decisions/scarf_rule", {"order": cp.square(cp.Variable())}, "affine"),
        ("decisions/scarf_rule", cp.Variable(), "dictionary"),
        ("convex/contradiction", None, "No distribution"),
        ("general/value_at_risk", None, "not one conic program"),
    ],
)
def test_what_cannot_be_embedded_is_refused(case, decisions, words):
    with pytest.raises(sb.ModelError, match=words):
        sb.to_cvxpy(load_case(case), decisions)


def csdp(text, folder):
    """The solver's exit status, and the value that the file's comments make of its optimum."""
    (folder / "program.dat-s").write_text(text)
    done = subprocess.run(["csdp", "program.dat-s"], cwd=folder, capture_output=True, text=True, timeout=120)
    offset, factor = (float(re.search(rf"^\* {word} = (\S+)$", text, re.M)[1]) for word in ("offset", "factor"))
    found = re.search(r"Dual objective value: (\S+)", done.stdout)
    return done.returncode, found and offset + factor * float(found[1])


@needs_csdp
@pytest.mark.parametrize("seed", range(3))
def test_csdp_reads_every_kind_of_cone(seed, tmp_path):
    program, value = mixed_program(seed)
    assert csdp(sdpa_text(program, 10, -2), tmp_path) == (0, pytest.approx(10 - 2 * value, rel=1e-5))


@needs_csdp
@pytest.mark.parametrize(
    "equations, cost, expected",
    [
        ([{0: 1, 1: 1, ONE: -2}, {0: 3, 1: 3, ONE: -6}], {0: 1, 1: 2}, (0, pytest.approx(2, abs=1e-6))),
        ([{0: 1, ONE: -2}, {1: 1, 0: -1}], {1: 3}, (0, pytest.approx(6, abs=1e-6))),
        ([{0: 1, 1: 1, ONE: -2}, {0: 3, 1: 3, ONE: -7}], {0: 1}, (2, None)),
        ([{0: 1, 1: 1, ONE: -2}], {2: 1}, (1, None)),
    ],
    ids=["redundant", "nothing left", "conflict", "unbounded"],
)
def test_equations_of_every_sort(equations, cost, expected, tmp_path):
    builder = Builder()
    builder.variables(3)
    builder.cost.update(cost)
    builder.add("zero", equations)
    builder.add("nonnegative", [{0: 1.0}, {1: 1.0}])
    assert csdp(sdpa_text(builder.finish(), 0, 1), tmp_path) == expected


@needs_csdp
@pytest.mark.parametrize(
    "case, method",
    [(case, "auto") for case in (*EMBEDDED, "convex/quartic_written_out", "general/eight_normal_moments")]
    + [("convex/revenue", "sos"), ("convex/mean_far_from_zero", "auto")],
)
def test_csdp_finds_the_models_value(case, method, tmp_path):
    export(CASES / f"{case}.toml", tmp_path / "out", method=method)
    assert csdp((tmp_path / "out").read_text(), tmp_path) == (0, pytest.approx(load_case(case).solve().value, rel=1e-5))


@needs_csdp
def test_the_export_command(tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(
        'minimax = """a * (x - 7)^2\n + 5 + E[w * x]"""\ngiven = ["E[w] == 2"]\n'
        "[random]\nw = [0, 9]\n[decisions]\nx = [0, 4]\n[parameters]\na = 1"
    )
    done = run("export", model, "--set", "a=2")
    assert (done.returncode, done.stderr) == (0, "")
    assert csdp(done.stdout, tmp_path) == (0, pytest.approx(18 + 5 + 8, rel=1e-6))
    relaxed = run("export", CASES / "general/hexagon.toml")
    assert "may not be sharp" in relaxed.stderr and "may not be sharp" in relaxed.stdout
    refused = run("export", model, "--out", model)
    assert refused.returncode == 2 and "would replace the input" in refused.stderr
