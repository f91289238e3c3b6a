"""Pictures, read back from the artists that were drawn."""

import numpy as np
import pytest
from helpers import load_case, model
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound import E, P, Var
from sharpbound.presentation.axes import picture
from sharpbound.presentation.band import band
from sharpbound.presentation.plots import check_plot_path, label, new_axes, save_plot
from sharpbound.task.options import Options

w, line = sb.RandomVariable("w", 0, 50), sb.RandomVariable("w")


def drawn(ax, gid):
    return next((artist for artist in ax.get_children() if artist.get_gid() == gid), None)


def texts(ax):
    return " ".join(text.get_text() for text in (*ax.texts, *ax.get_legend().get_texts()))


def check_touching(result, payoff):
    """The payoff is the given function, and the bounding function keeps to its side and meets it at each atom."""
    ax = result.plot(new_axes())
    (x, curve), bound = drawn(ax, "payoff").get_data(), drawn(ax, "bound").get_ydata()
    np.testing.assert_allclose(curve, payoff(x), rtol=1e-9, atol=1e-12)
    gap = (bound - curve) * (1 if result._model.upward else -1) / np.ptp(curve)
    assert np.nanmin(gap) > -1e-5
    (atoms,) = result.distribution.points.values()
    assert np.abs(gap[np.searchsorted(x, atoms)]).max() < 1e-4
    places, heights = drawn(ax, "atoms").get_data()
    np.testing.assert_allclose(places, atoms)
    np.testing.assert_allclose(heights / heights.sum(), result.distribution.weights)


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
@pytest.mark.parametrize(
    "facts",
    [
        [E[w] == 10, Var[w] == 150],
        [sb.between(8, E[w], 10), sb.between(250, E[w**2], 300)],
        [E[w] >= 9, 300 >= E[w**2], E[w**2] >= 280, P[w >= 30] <= 0.05, 11 >= E[w]],  # noqa: SIM300
        [E[sb.maximum(w - np.array([0, 10, 20]), 0)] == np.array([12, 5, 1.5])],
    ],
    ids=["variance", "chains", "reversed", "vector"],
)
def test_the_bounding_function_touches_the_payoff(sense, facts):
    result = sb.Problem(**{sense: 3 + 2 * E[sb.maximum(w - 15, 0)]}, given=facts).solve()
    check_touching(result, lambda x: 3 + 2 * np.maximum(x - 15, 0))


@pytest.mark.parametrize(
    "facts",
    [[(E[w] - 10) ** 2 <= 4, E[(w - 10) ** 2] <= 50], [sb.psd([[50 - E[(w - 10) ** 2], E[w] - 10], [E[w] - 10, 1]])]],
    ids=["function of a mean", "matrix"],
)
def test_conditions_that_are_not_plain_moments(facts):
    check_touching(sb.Problem(maximize=E[sb.maximum(w - 8, 0)], given=facts).solve(), lambda x: np.maximum(x - 8, 0))


def test_decisions_and_probabilities():
    result = load_case("decisions/scarf_rule").solve()
    order = result.decisions["order"]
    check_touching(result, lambda x: 5.5 * np.minimum(order, x) - 4 * order)
    check_touching(load_case("general/selberg").solve(), lambda x: 1.0 * ((x > -1) & (x < 2)))


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.floats(-8, 8), st.floats(-1e3, 1e3), st.floats(-4, 4))
def test_any_units_give_the_same_picture(power, origin, place):
    sd = 10**power
    strike = (origin + place) * sd
    result = sb.Problem(maximize=E[sb.maximum(line - strike, 0)], given=[E[line] == origin * sd, Var[line] <= sd**2])
    check_touching(result.solve(), lambda x: np.maximum(x - strike, 0))


def test_measures_of_risk_show_the_loss_and_their_level():
    level = 2 + 3 * np.sqrt(19)
    tail, quantile = (load_case(case).solve().plot(new_axes()) for case in ("decisions/cvar", "general/value_at_risk"))
    for ax in (tail, quantile):
        np.testing.assert_allclose(*drawn(ax, "payoff").get_data())
        assert drawn(ax, "level").get_ydata()[0] == pytest.approx(level, rel=1e-5)
    x, bound = drawn(tail, "bound").get_data()
    low = 2 - 3 / np.sqrt(19)
    np.testing.assert_allclose(bound, (low + level) / 2 + (x - low) ** 2 / (2 * (level - low)), rtol=1e-4)


@pytest.mark.parametrize("upper", [1e9, np.inf])
def test_mass_far_away_does_not_set_the_scale(upper):
    v = sb.RandomVariable("v", 0, upper)
    ax = sb.Problem(maximize=E[sb.maximum(v - 5, 0)], given=E[v] == 1).solve().plot(new_axes())
    assert 5 < ax.get_xlim()[1] < 20 and ax.get_ylim()[1] < 20
    assert "→" in texts(ax)


def test_a_gap_in_the_support_is_left_blank():
    problem = sb.Problem(maximize=E[w**2], given=E[w] == 20, support=[(w <= 10) | (w >= 30)])
    x, curve = drawn(problem.solve().plot(new_axes()), "payoff").get_data()
    np.testing.assert_array_equal(np.isnan(curve), (x > 10) & (x < 30))


@pytest.mark.parametrize("case", ["convex/quartic_ball", "convex/projected_spectrahedron"])
def test_two_variables_show_the_whole_support_and_the_atoms(case):
    result = load_case(case).solve()
    ax = result.plot(new_axes())
    np.testing.assert_allclose(
        drawn(ax, "atoms").get_offsets(), np.column_stack([*result.distribution.points.values()])
    )
    assert all(-1.4 < low < -1 and 1 < high < 1.4 for low, high in (ax.get_xlim(), ax.get_ylim()))
    assert "support" in texts(ax)


def test_many_variables():
    result = load_case("general/call_on_best_of_three").solve()
    lines = drawn(result.plot(new_axes()), "atoms")
    atoms = np.array(lines.get_segments())[:, :, 1]
    assert sorted(atoms.tolist()) == sorted(result.distribution.points["w"].tolist())
    np.testing.assert_allclose(lines.get_array(), np.maximum(atoms.max(axis=1) - 40, 0))
    v = sb.RandomVariable("v", size=60)
    wide = sb.Problem(maximize=E[sb.sum(sb.maximum(v - 1, 0))], given=[E[v] == 0, E[v**2] <= 1]).solve()
    assert drawn(wide.plot(new_axes()), "atoms").get_array().shape == (len(wide.distribution.weights), 60)


def test_without_axes_pyplot_makes_them():
    from matplotlib import pyplot

    ax = load_case("convex/scarf").solve().plot()
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize("kind, start", [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_picture_files(kind, start, tmp_path):
    save_plot(load_case("convex/scarf").solve(), tmp_path / f"a.{kind}")
    assert [path.read_bytes()[: len(start)] for path in tmp_path.iterdir()] == [start]


def test_bad_requests():
    with pytest.raises(sb.ModelError, match=".png, .svg or .pdf"):
        check_plot_path("a.jpg")
    with pytest.raises(sb.ModelError, match="infeasible"):
        load_case("convex/contradiction").solve().plot(new_axes())
    with pytest.raises(sb.ModelError, match="axes"):
        load_case("convex/scarf").solve().plot("a.png")


def test_the_users_text_is_not_typeset(tmp_path, recwarn):
    v = sb.RandomVariable("需要", 0, 3)
    save_plot(sb.Problem(maximize=E[v**2], given=E[v] == 1).solve(), tmp_path / "a.png")
    ax = new_axes()
    ax.plot([0, 1], label=label("_$\\frac{<b>$ \\$\x1b"))
    ax.legend()
    assert "_$\\frac{&lt;b&gt;$ \\$\\x1b" in picture(ax.figure, "svg").decode()
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


def stop_loss():
    strike, limit = sb.Parameter("strike", 1), sb.Parameter("limit", 1)
    return sb.Problem(maximize=E[sb.maximum(line - strike, 0)], given=[E[line] == 0, E[line**2] <= limit])


def test_a_sweep_is_a_curve_with_its_gaps_marked():
    ax = stop_loss().sweep({"limit": [4, -1, 1, 2]}).plot(new_axes())
    x, values = ax.lines[0].get_data()
    assert x.tolist() == [-1, 1, 2, 4] and np.isnan(values[0])
    np.testing.assert_allclose(values[1:], (np.sqrt(x[1:] + 1) - 1) / 2, rtol=1e-5)
    assert (ax.get_xlabel(), texts(ax)) == ("limit", "infeasible")


def test_a_grid_is_a_family_of_curves_or_a_map():
    def grid(strikes, limits):
        return stop_loss().sweep({"strike": np.repeat(strikes, len(limits)), "limit": np.tile(limits, len(strikes))})

    assert texts(grid([0, 1, 2], [1, 4]).plot(new_axes())) == "limit = 1 limit = 4"
    strikes, limits = np.arange(9), np.arange(1, 11)
    table = grid(strikes, limits).plot(new_axes()).collections[0].get_array()
    np.testing.assert_allclose(table, (np.sqrt(strikes**2 + limits[:, None]) - strikes) / 2, rtol=1e-5)


def cantelli(t):
    return np.where(t > 0, t**2 / (1 + t**2), 0), np.where(t < 0, 1 / (1 + t**2), 1)


def test_the_drawn_band_holds_cantellis_everywhere_and_is_close_to_it():
    ax = sb.Problem(maximize=E[line], given=[E[line] == 5e6, Var[line] == 1e6]).plot_band(ax=new_axes())
    (x, lower), upper = drawn(ax, "lower").get_data(), drawn(ax, "upper").get_ydata()
    least, most = cantelli((x - 5e6) / 1e3)
    assert (lower <= least + 1e-12).all() and (upper >= most - 1e-12).all()
    assert max((least - lower).max(), (upper - most).max()) < 0.05
    assert upper[0] < 0.04 and lower[-1] > 0.96


def test_the_band_of_an_expression_in_several_variables():
    v = sb.RandomVariable("v", size=2)
    model = sb.Problem(maximize=E[v[0]], given=[E[v] == 0, sb.Cov[v] == np.eye(2)])._model
    found = band(model, 0.6 * v[0] + 0.8 * v[1], Options(tol=1e-4), count=8)
    away = np.abs(found.places) > 1e-3
    np.testing.assert_allclose(np.array([found.lower, found.upper])[:, away], cantelli(found.places[away]), atol=1e-3)


def test_the_band_of_a_profit_is_for_the_best_decision():
    problem = load_case("decisions/scarf_rule")
    order, symbols = problem.solve().decisions["order"], problem._model.symbols
    found = band(problem._model, sb.minimum(symbols["order"], symbols["demand"]), Options(), count=12)
    np.testing.assert_array_equal(found.lower > 0.99, found.places >= order - 1e-6)


@pytest.mark.parametrize(
    "case, of, words",
    [
        ("general/hexagon", None, r"such as `w\[0\]`"),
        ("general/hexagon", "w", "a vector of 2"),
        ("convex/scarf", "E[w]", "one outcome"),
        ("convex/scarf", sb.RandomVariable("other"), "not part of the model"),
        ("convex/contradiction", None, "infeasible"),
    ],
)
def test_bands_that_cannot_be_drawn(case, of, words):
    with pytest.raises(sb.ModelError, match=words):
        load_case(case).plot_band(of, new_axes())


@pytest.mark.parametrize("own_axes", [False, True])
def test_labels_do_not_go_through_tex(own_axes):
    import matplotlib
    from matplotlib import pyplot

    problem = model("maximize E[unit_cost^3 * k]", ["E[unit_cost] == 1"], "unit_cost = [0, 2]", "[parameters]; k = 1")
    for drawable in (problem.solve(), problem.sweep({"k": [1, 2]})):
        with matplotlib.rc_context({"text.usetex": True}):
            ax = drawable.plot(pyplot.figure().add_subplot() if own_axes else None)
            named = [text for text in ax.findobj(matplotlib.text.Text) if "unit_cost" in text.get_text()]
            assert named and not any(text.get_usetex() for text in named) and matplotlib.rcParams["text.usetex"]
            if not own_axes:
                ax.figure.canvas.draw()
        pyplot.close(ax.figure)
