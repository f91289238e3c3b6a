"""The sum-of-squares tools. Every piece of evidence is checked here, with arithmetic of the test's own."""

import itertools
import math
import re
from fractions import Fraction

import flint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.squares.denominators import as_quotient
from sharpbound.squares.exact import ring

x, y, z = (sb.RandomVariable(name) for name in "xyz")
RING = flint.fmpq_mpoly_ctx.get(("x", "y", "z", "dx", "dy", "dz"), "lex")
X, Y, Z, DX, DY, DZ = RING.gens()


def q(value):
    return flint.fmpq(*Fraction(str(value)).as_integer_ratio())


def expression(polynomial):
    """An exact polynomial in X, Y and Z as an expression, multiplied out."""
    return sum(
        Fraction(int(value.p), int(value.q)) * math.prod(v ** int(e) for v, e in zip((x, y, z), exponents) if e)
        for exponents, value in polynomial.terms()
    )


def motzkin(a, b):
    return a**4 * b**2 + a**2 * b**4 - 3 * a**2 * b**2 + 1


def robinson(a, b, c):
    mixed = sum(u**4 * v**2 for u, v in itertools.permutations((a, b, c), 2))
    return a**6 + b**6 + c**6 - mixed + 3 * a**2 * b**2 * c**2


def ahmadi_parrilo(a, b, c):
    return (
        32 * a**8 + 118 * a**6 * b**2 + 40 * a**6 * c**2 + 25 * a**4 * b**4 - 43 * a**4 * b**2 * c**2
        - 35 * a**4 * c**4 + 3 * a**2 * b**4 * c**2 - 16 * a**2 * b**2 * c**4 + 24 * a**2 * c**6 + 16 * b**8
        + 44 * b**6 * c**2 + 70 * b**4 * c**4 + 60 * b**2 * c**6 + 30 * c**8
    )  # fmt: skip


def hessian_form(polynomial):
    pairs = itertools.product(zip("xyz", (DX, DY, DZ)), repeat=2)
    return sum(polynomial.derivative(a).derivative(b) * da * db for (a, da), (b, db) in pairs)


def check_evidence(finding, polynomial, centre=(0, 0, 0), scale=(1, 1, 1)):
    names = RING.names()
    if finding:
        points = np.random.default_rng(0).normal(size=(8, 6)) * [*scale, *scale] + [*centre, 0, 0, 0]
        for point in points:
            law = sb.Distribution({name: np.array([value]) for name, value in zip(names, point)}, np.ones(1))
            total = sum(law.expectation(square**2) for square in finding.squares)
            exact = polynomial(*(flint.fmpq(*value.as_integer_ratio()) for value in point))
            assert total == pytest.approx(float(exact), rel=1e-7, abs=0)
    elif finding.point is not None:
        assert polynomial(*(q(finding.point.get(name, 0)) for name in names)) < 0
    else:
        order = [names.index(name) for name in finding.variables]
        assert sum(a * q(finding.moments[tuple(int(m[k]) for k in order)]) for m, a in polynomial.terms()) < 0
        matrix = [[q(finding.moments[tuple(np.add(a, b).tolist())]) for b in finding.basis] for a in finding.basis]
        assert all(flint.fmpq_mat([row[:k] for row in matrix[:k]]).det() > 0 for k in range(1, len(matrix) + 1))
        plain = sum(not name.startswith("d") for name in finding.variables)
        leads = len(order) - plain
        half = int(polynomial.total_degree()) // 2 - bool(leads)
        assert len(finding.basis) == max(leads, 1) * math.comb(plain + half, half)  # every monomial is there


FRAMES = [((0, 0, 0), (1, 1, 1), 1), ((0, 0, 0), (3e5, 7e-4, 11), 1e-9), ((1000, -273.15, 5e4), (1, 1.8, 0.3), 1e7)]
SUMS_OF_SQUARES = {
    "interior": (lambda a, b, c: 2 * a**4 + 2 * a**3 * b - a**2 * b**2 + 5 * b**4, True),
    "ahmadi_parrilo": (ahmadi_parrilo, True),
    "two_zeros": (lambda a, b, c: a**4 + b**4 - 4 * a * b + 2, True),
    "irrational_zeros": (lambda a, b, c: (a**2 + b - 3) ** 2 + (a * b + b**2 - a - 1) ** 2, True),
    "rosenbrock": (lambda a, b, c: (1 - a) ** 2 + 100 * (b - a**2) ** 2, True),
    "a_square": (lambda a, b, c: (a**3 - 2 * b + c) ** 2, True),
    "singular_quadratic": (lambda a, b, c: (a - 3 * b + 1) ** 2 + (b + c) ** 2, True),
    "one_variable": (lambda a, b, c: (a**3 - 2) ** 2 * (a**4 - a + 1), True),
    "motzkin_times_a_square": (lambda a, b, c: motzkin(a, b) * (a**2 + b**2 + 1) ** 2, True),
    "motzkin": (lambda a, b, c: motzkin(a, b), False),
    "motzkin_raised": (lambda a, b, c: motzkin(a, b) + 100, False),
    "robinson": (robinson, False),
    "choi_lam": (lambda a, b, c: 1 + a**2 * b**2 + b**2 * c**2 + c**2 * a**2 - 4 * a * b * c, False),
    "odd": (lambda a, b, c: a**4 + b**5 / 1000 + b**2 + 1, False),
    "saddle": (lambda a, b, c: a * b + 5, False),
    "barely_negative": (lambda a, b, c: a**4 + b**4 - 4 * a * b + 2 - q(1e-9), False),
    "barely_indefinite": (lambda a, b, c: (a - 3 * b) ** 2 + 1 - q(1e-30) * b**2, False),
    "close_roots": (lambda a, b, c: (a**2 - 2) ** 2 - q(1e-60), False),
}
SOS_CONVEX = {
    "mixed_quartic": (lambda a, b, c: a**4 + a**2 * b**2 + b**4, True),
    "powers": (lambda a, b, c: (a + b) ** 4 + (a - 2 * b + 1) ** 4 + c**2, True),
    "octic": (lambda a, b, c: a**8 + a**2 + a * b + b**2, True),
    "affine": (lambda a, b, c: a - b, True),
    "product": (lambda a, b, c: a**2 * b**2, False),
    "double_well": (lambda a, b, c: (a**2 - 1) ** 2, False),
    "ahmadi_parrilo": (ahmadi_parrilo, False),
}
POLYNOMIALS = {"is_sos": SUMS_OF_SQUARES, "is_sos_convex": SOS_CONVEX}


def in_units(function, centre, scale, size):
    return q(size) * function(*((v - q(c)) / q(s) for v, c, s in zip((X, Y, Z), centre, scale)))


@pytest.mark.parametrize("centre, scale, size", FRAMES)
@pytest.mark.parametrize("tool, name", [(tool, name) for tool, cases in POLYNOMIALS.items() for name in cases])
def test_polynomials_in_any_units(tool, name, centre, scale, size):
    function, expected = POLYNOMIALS[tool][name]
    polynomial = in_units(function, centre, scale, size)
    finding = getattr(sb, tool)(expression(polynomial))
    assert finding.holds is expected
    check_evidence(finding, polynomial if tool == "is_sos" else hessian_form(polynomial), centre, scale)


def test_the_classical_examples_are_decided_exactly():
    findings = sb.is_sos(motzkin(x, y)), sb.is_sos(ahmadi_parrilo(x, y, z)), sb.is_sos_convex(ahmadi_parrilo(x, y, z))
    assert [(bool(f), f.exact, f.point) for f in findings] == [
        (False, True, None),
        (True, True, None),
        (False, True, None),
    ]


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_random_squares_are_found_and_a_dent_is_too(seed, count):
    random = np.random.default_rng(seed)
    monomials = [X - 1, Y - 2, (X - 1) * X, (X - 1) * Y, (Y - 2) * Y]  # all vanish at (1, 2)
    total = sum(sum(int(random.integers(-4, 5)) * m for m in monomials) ** 2 for _ in range(count)) + (X - 1) ** 2
    for polynomial, expected in ((total, True), (total + 1, True), (total - q(1e-6), False)):
        finding = sb.is_sos(expression(polynomial))
        assert finding.holds is expected
        check_evidence(finding, polynomial)


def test_powers_of_float_forms_need_no_search():
    w, forms = sb.RandomVariable("w", size=30), np.random.default_rng(1).normal(size=(3, 30))
    at = np.random.default_rng(2).normal(size=(2, 1, 30))
    law = sb.Distribution({"w": at[0], "dw": at[1]}, np.ones(1))
    squares = sb.is_sos(sb.sum((forms @ w) ** 2)).squares
    assert sum(law.expectation(s**2) for s in squares) == pytest.approx(((forms @ at[0, 0]) ** 2).sum())
    squares = sb.is_sos_convex(sb.sum((forms @ w) ** 2) - w[0]).squares
    assert sum(law.expectation(s**2) for s in squares) == pytest.approx(2 * ((forms @ at[1, 0]) ** 2).sum())


def test_what_is_too_close_to_call_is_not_guessed():
    polynomial = (X**2 + Y - 3) ** 2 + (X * Y + Y**2 - X - 1) ** 2 - q(1e-36)
    finding = sb.is_sos(expression(polynomial))
    assert finding.holds is None
    with pytest.raises(ValueError, match="too near the boundary"):
        bool(finding)
    assert sb.is_sos(sb.sqrt(2) * x**2 - 4 * x * y + sb.sqrt(8) * y**2).holds is not False


def test_constants_and_parameters():
    assert [sb.is_sos(value).holds for value in (0, 2.5, -1, x - x)] == [True, True, False, True]
    assert [bool(sb.is_sos(x**2 + sb.Parameter("a", a) * x + 1)) for a in (2, 2.000001)] == [True, False]


@pytest.mark.parametrize("tool", [sb.is_sos, sb.is_sos_convex])
@pytest.mark.parametrize("bad", [abs(x), sb.E[x], sb.RandomVariable("w", size=2), x >= 1, "x^2", x + sb.Decision("x")])
def test_only_polynomials_are_taken(tool, bad):
    with pytest.raises(sb.ModelError):
        tool(bad)


@pytest.mark.parametrize("tool", [sb.is_sos, sb.is_sos_convex, sb.is_nonnegative])
def test_a_decision_is_refused(tool):
    with pytest.raises(sb.ModelError, match="depends on the decision order"):
        tool(x**2 + sb.Decision("order", 0, 1) ** 2)


def schmuedgen(a, b):
    zeros = (a**3 - 4 * a) ** 2 + (b**3 - 4 * b) ** 2
    return 200 * zeros + (b**2 - a**2) * a * (a + 2) * (a * (a - 2) + 2 * (b**2 - 4))


NO_SUMS_OF_SQUARES = {
    "motzkin": lambda a, b, c: motzkin(a, b),
    "motzkin_form": lambda a, b, c: a**4 * b**2 + a**2 * b**4 - 3 * a**2 * b**2 * c**2 + c**6,
    "motzkin_turned": lambda a, b, c: motzkin(a + b, a - b),
    "motzkin_raised_a_little": lambda a, b, c: motzkin(a, b) + q(1e-6),
    "motzkin_with_irrational_zeros": lambda a, b, c: 4 * a**4 * b**2 + 2 * a**2 * b**4 - 6 * a**2 * b**2 + 1,
    "motzkin_times_a_plane": lambda a, b, c: motzkin(a, b) * (c - 1) ** 2,
    "robinson": robinson,
    "robinson_in_the_plane": lambda a, b, c: robinson(a, b, 1),
    "choi_lam": SUMS_OF_SQUARES["choi_lam"][0],
    "choi_lam_sextic": lambda a, b, c: a**4 * b**2 + b**4 * c**2 + c**4 * a**2 - 3 * a**2 * b**2 * c**2,
}


def check_quotient(finding, polynomial, centre, scale):
    """The denominator is positive, and the squares add up to the polynomial times it."""
    assert (finding.holds, finding.exact, finding.lower) == (True, True, 0)
    text = re.sub(r"(?<![\^\d])[\d.]+(e[-+]?\d+)?", r"q('\g<0>')", repr(finding.denominator)).replace("^", "**")
    denominator = eval(text, {"q": q, "x": X, "y": Y, "z": Z})
    bowl = denominator.factor_squarefree()[1][0][0]
    assert bowl.total_degree() == 2 and sb.is_sos(expression(bowl))
    check_evidence(finding, polynomial * denominator, centre, scale)


@pytest.mark.parametrize("centre, scale, size", FRAMES)
@pytest.mark.parametrize("name", NO_SUMS_OF_SQUARES)
def test_nonnegative_polynomials_that_are_no_sums_of_squares(name, centre, scale, size):
    polynomial = in_units(NO_SUMS_OF_SQUARES[name], centre, scale, size)
    check_quotient(sb.is_nonnegative(expression(polynomial)), polynomial, centre, scale)


def test_schmuedgens_polynomial():
    check_quotient(sb.is_nonnegative(schmuedgen(x, y)), schmuedgen(X, Y), *FRAMES[0][:2])


SIZES = st.fractions(Fraction(1, 50), 50, max_denominator=50)


@settings(max_examples=8)
@given(st.tuples(*[st.integers(-300, 300)] * 3), st.tuples(SIZES, SIZES, SIZES), SIZES)
def test_motzkin_in_random_units_and_with_a_dent(centre, scale, size):
    polynomial = in_units(NO_SUMS_OF_SQUARES["motzkin"], centre, scale, size)
    check_quotient(sb.is_nonnegative(expression(polynomial)), polynomial, centre, [*map(float, scale)])
    dented = sb.is_nonnegative(expression(polynomial - q(1e-9)))
    assert dented.holds is False
    check_evidence(dented, polynomial - q(1e-9))


def test_no_denominator_is_found_for_what_is_negative_by_a_hair():
    a, b = ring(2).gens()
    assert as_quotient(motzkin(a, b)).power == 1 and as_quotient(motzkin(a, b) - q(1e-60)) is None


@pytest.mark.parametrize("name", SUMS_OF_SQUARES)
def test_is_nonnegative_answers_where_is_sos_does(name):
    polynomial = in_units(SUMS_OF_SQUARES[name][0], *FRAMES[2])
    squares, sign = sb.is_sos(expression(polynomial)), sb.is_nonnegative(expression(polynomial))
    assert sign.holds is (squares.point is None)
    if not sign:
        check_evidence(sign, polynomial)
        assert sign.lower < 0


def test_polynomials_that_the_solver_does_not_take():
    w, s = sb.RandomVariable("w", size=12), sb.Auxiliary("s")
    answers = {2: True, 0: True, -1: False, "aux": True, "high": True, "odd": False, "wide": True}
    others = {"aux": s**2 + 1, "high": (x * y - 1) ** 30, "odd": x**63 + 1, "wide": sb.sum((w[:-1] * w[1:] - 1) ** 4)}
    assert {key: sb.is_nonnegative(others.get(key, key)).holds for key in answers} == answers
    with pytest.raises(sb.ModelError):
        sb.is_nonnegative(x**2, support=sb.E[x] <= 1)


def test_motzkin_on_a_set_and_as_a_piece():
    assert sb.is_nonnegative(motzkin(x, y), support=x**2 + y**2 <= 4)
    assert sb.is_nonnegative(motzkin(x, y) - 0.5, support=x**2 + y**2 <= 0.25)
    assert sb.is_nonnegative(sb.minimum(motzkin(x, y), x**2), support=x**2 + y**2 <= 4)


def disc(a, b):
    return a**2 + b**2 <= 1


def nothing(a, b):
    return None


NONNEGATIVE = {
    "room": (lambda a, b: sb.minimum(2 - a - b, sb.maximum(a, b) + 1), disc, True),
    "tangent": (lambda a, b: sb.minimum(5 - 3 * a - 4 * b, a**4 + 1), disc, True),
    "truncated": (lambda a, b: sb.truncated_l1(a, 0.5), nothing, True),
    "huber": (lambda a, b: sb.huber(a, 1) - a + 0.5, nothing, True),
    "two_lines": (lambda a, b: sb.maximum(a + b - 1, 2 - 2 * a - 2 * b) + 0 * a, nothing, True),
    "corner": (lambda a, b: a + 2 * b - 3, lambda a, b: [a >= 1, b >= 1], True),
    "quartic": (lambda a, b: a**4 - 4 * a + 3, nothing, True),
    "matrix": (lambda a, b: 1 - a, lambda a, b: sb.psd([[1, a], [a, 1]]), True),
    "concave": (lambda a, b: 1 - a**2 - b**2, disc, True),
    "cut": (lambda a, b: 4.999 - 3 * a - 4 * b, disc, False),
    "hair": (lambda a, b: sb.minimum(a**2, (a - 1) ** 2 - 1e-20), nothing, False),
    "falls_for_ever": (lambda a, b: sb.maximum(a, 2 * a) + 1e6, nothing, False),
    "circle": (lambda a, b: a + b + 1, lambda a, b: a**2 + b**2 == 1, False),
}


@pytest.mark.parametrize("centre, scale, size", FRAMES)
@pytest.mark.parametrize("name", NONNEGATIVE)
def test_is_nonnegative_in_any_units(name, centre, scale, size):
    function, support, expected = NONNEGATIVE[name]
    a, b = ((v - c) / s for v, c, s in zip((x, y), centre, scale))
    finding = sb.is_nonnegative(size * function(a, b), support=support(a, b))
    assert finding.holds is expected
    if not expected:
        law = sb.Distribution({key: np.array([float(value)]) for key, value in finding.point.items()}, np.ones(1))
        assert law.expectation(function(a, b)) < 0
        assert support is not disc or law.expectation(disc(a, b)) == 1


def test_the_multipliers_make_each_piece_a_sum_of_squares():
    finding = sb.is_nonnegative(sb.minimum(2 - x - y, sb.maximum(x, y) + 1), support=disc(x, y))
    proof = finding.multipliers
    assert finding.lower == pytest.approx(1 - math.sqrt(0.5), rel=1e-6)
    assert len(proof["pieces"]) == 2
    for piece, (a, b) in itertools.product(proof["pieces"], np.random.default_rng(0).normal(size=(5, 2))):
        at = sb.Distribution({"x": np.array([a]), "y": np.array([b])}, np.ones(1)).expectation
        left = np.dot(piece["delta"], [at(g) for g in piece["g"]]) - proof["bound"]
        left -= sum(np.sum(np.vectorize(at)(F) * Z) for F, Z in zip(piece["F"], piece["Z"]))
        basis = np.array([at(m) for m in proof["basis"]])
        assert left == pytest.approx(basis @ piece["Q"] @ basis, abs=1e-7)
        assert np.linalg.eigvalsh(piece["Q"])[0] > -1e-12


def test_ranges_auxiliaries_and_empty_supports():
    w, s = sb.RandomVariable("w", 1, 2), sb.Auxiliary("s")
    assert sb.is_nonnegative(w - 1)
    assert sb.is_nonnegative(w - 1.5).point == {"w": 1.0}
    shadow = [sb.psd([[1, x], [x, s]]), s <= 4]
    assert sb.is_nonnegative(2.1 - x, support=shadow)
    assert 1.9 < sb.is_nonnegative(1.9 - x, support=shadow).point["x"] <= 2 + 1e-8
    assert "empty" in sb.is_nonnegative(-w, support=w >= 3).message
    with pytest.raises(sb.ModelError, match="one function of random variables"):
        sb.is_nonnegative(sb.E[w])
