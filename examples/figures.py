"""Redraw the plots of the paper that the README credits.

python examples/figures.py FOLDER [--format png|svg|pdf]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sharpbound as sb

HERE = Path(__file__).parent
v = sb.RandomVariable("v")


def panels(count):
    figure = Figure(figsize=(7.2 if count == 1 else 10, 4.2), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw(ax, expression, grid, **style):
    """Plot an expression in v, by its value under each one-point distribution."""
    values = [sb.Distribution({"v": np.array([place])}, np.ones(1)).expectation(expression) for place in grid]
    ax.plot(grid, values, **style)


def newsvendor_costs(points):
    figure, (ax,) = panels(1)
    demand, order = sb.RandomVariable("demand", 0, 100), sb.Decision("order", 0, 10)
    for name, powers in (("two", (1, 2)), ("four", (1, 2, 4))):
        sb.load(HERE / f"newsvendor_{name}_moments.toml").sweep({"order": np.linspace(0, 10, points)}).plot(ax)
        curve = ax.lines[-1]
        cost = 0.1 * order + sb.E[sb.maximum(demand - order, 0)]
        best = sb.Problem(minimax=cost, given=[sb.E[demand**k] <= 1 for k in powers]).solve()
        place = best.decisions["order"], best.value
        ax.plot(*place, "o", color=curve.get_color())
        curve.set_label(f"moments {', '.join(map(str, powers))}: best order {place[0]:.4f}, at cost {place[1]:.4f}")
    ax.set(ylabel="worst expected cost", ylim=(0, None))
    ax.legend(frameon=False, loc="lower right")
    return figure


def offer_prices(points):
    figure, (left, right) = panels(2)
    customers = [(1, 1, 1, -5), (1, 1 / 16, 2, -7), (0.1, 0.01, 4, -7.5)]
    offers, grid = [sb.offer_price(v, *customer) for customer in customers], np.linspace(0, 4, points)
    for number, offer in enumerate(offers, 1):
        draw(left, offer, grid, label=f"customer {number}")
    draw(left, sb.minimum(*offers), grid, color="black", linestyle=":", linewidth=2.5, label="the best offer")
    draw(right, sb.minimum(*offers), grid, color="black")
    left.set(xlabel="supply", ylabel="negative offer price")
    right.set(xlabel="supply", ylabel="negative revenue")
    left.legend(frameon=False)
    return figure


def revenue(points):
    figure, (left, right) = panels(2)
    problem, means = sb.load(HERE / "revenue.toml"), np.linspace(0, 4, points)
    problem.sweep({"mean": means, "second_moment": means**2}).plot(left)
    problem.sweep({"second_moment": np.linspace(0, 10, points)}).plot(right)
    left.set(xlabel="limit on the mean (its square limits the second moment)", ylabel="greatest expected revenue")
    right.set(xlabel="limit on the second moment (the mean is at most 2)", ylabel="")
    return figure


def piecewise(title, function, pieces, grid):
    """Left, two convex pieces. Right, the library's own function, which is the lesser of them."""
    figure, (left, right) = panels(2)
    for piece in pieces:
        draw(left, piece, grid)
    draw(right, function, grid, color="black")
    left.set(xlabel="v", title="two convex pieces")
    right.set(xlabel="v", title=title)
    return figure


def offer(title, alpha, beta, points, b=2, c=-7):
    chord = (alpha * b + beta * b**3) * (b - v) + c
    pieces = [alpha * (v - b) ** 2 + beta * (v - b) ** 4 + c, sb.maximum(chord, c)]
    return piecewise(title, sb.offer_price(v, alpha, beta, b, c), pieces, np.linspace(0, 2 * b, points))


def figures(points=201):
    """Every figure, by the name of its file."""
    grid = np.linspace(-3, 3, points)
    return {
        "newsvendor_costs": newsvendor_costs(points),
        "offer_prices": offer_prices(points),
        "revenue": revenue(points),
        "truncated_l1": piecewise("truncated_l1(v, 1)", sb.truncated_l1(v, 1), [1, abs(v)], grid),
        "quadratic_offer": offer("offer_price(v, 1, 0, 2, -7)", 1, 0, points),
        "quartic_offer": offer("offer_price(v, 1, 1/16, 2, -7)", 1, 1 / 16, points),
        "huber": piecewise("huber(v, 1)", sb.huber(v, 1), [v**2 / 2, sb.maximum(abs(v) - 0.5, abs(v) / 2)], grid),
    }


def main():
    parser = argparse.ArgumentParser(description="Redraw the plots of the paper.")
    parser.add_argument("folder", type=Path, help="where to write them; it is made if need be")
    parser.add_argument("--format", choices=["png", "svg", "pdf"], default="png")
    arguments = parser.parse_args()
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures().items():
            figure.savefig(path := arguments.folder / f"{name}.{arguments.format}", dpi=130)
            print(path)
    except OSError as error:
        parser.error(f"cannot write into {arguments.folder}: {error.strerror}")


if __name__ == "__main__":
    main()
