"""Many separate products under a few budgets."""

import json
import pickle
from dataclasses import replace

import numpy as np
import product_models
import pytest
from helpers import assert_optimal
from hypothesis import given, settings
from hypothesis import strategies as st
from product_models import scarf_orders, scarf_value

import sharpbound as sb
from sharpbound import clock, limits, progress
from sharpbound.methods import products
from sharpbound.methods.products import solver, trials
from sharpbound.presentation.text import summary
from sharpbound.solving import driver
from sharpbound.task.joining import join
from sharpbound.task.options import Options
from sharpbound.task.task import Marginal

COUNT = 50


def market(count=COUNT):
    random = np.random.default_rng(count)
    mean, cost = random.uniform(20, 200, count), random.uniform(1, 10, count)
    return mean, mean * random.uniform(0.1, 0.6, count), cost * random.uniform(1.3, 3, count), cost


def scarf(mean, spread, price, cost, budget, writing="vectors"):
    def facts(demand, at):
        return [sb.E[demand] == mean[at], sb.Var[demand] <= spread[at] ** 2]

    top = np.full(len(mean), np.inf)
    return product_models.written(writing, top, top, price, cost, facts, cost[None], [budget], [False])


def variables(count=COUNT):
    return sb.RandomVariable("d", 0, size=count), sb.Decision("q", 0, size=count)


def reduced(problem):
    return driver._by_reduction(problem._model, Options())


@pytest.mark.parametrize(("writing", "count"), [*((w, COUNT) for w in product_models.WRITINGS), ("vectors", 2000)])
def test_scarf_under_a_budget_however_it_is_written(writing, count):
    mean, spread, price, cost = data = market(count)
    budget = 0.6 * cost @ mean
    result = scarf(*data, budget, writing).solve()
    true, rate = scarf_value(*data, cost, budget)
    assert result.method == "products"
    assert_optimal(result, true + 7, 1e-12 * true)
    order = np.hstack(list(result.decisions.values()))
    assert cost @ order <= budget
    assert np.median(np.abs(order - scarf_orders(mean, spread, price, cost * (1 + rate))[0]) / mean) < 1e-3
    law = result.distribution
    demand = np.column_stack(list(law.points.values()))
    assert len(law.weights) < 200
    assert law.weights @ demand == pytest.approx(mean, rel=1e-12)
    assert (law.weights @ (demand - mean) ** 2 <= spread**2 * (1 + 1e-12)).all()
    assert result.lower <= law.weights @ np.minimum(order, demand) @ price - cost @ order + 7 <= result.upper


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_models_hold_their_known_values(seed):
    case = product_models.products(seed)
    assert_optimal(sb.loads(case.text).solve(), case.true, 1e-9 * case.size)


def test_shadow_prices_match_finite_differences():
    mean, spread, price, cost = market()
    budget = 0.8 * cost @ mean
    prices = scarf(mean, spread, price, cost, budget).solve(tol=1e-9).shadow_prices
    for k, step in enumerate(1e-4 * np.eye(COUNT)[:6]):
        means, variances = (
            [scarf_value(mean + s * a, np.sqrt(spread**2 + s * b), price, cost, cost, budget)[0] for s in (1, -1)]
            for a, b in ((step, 0), (0, step))
        )
        slopes = [(up - down) / 2e-4 for up, down in (means, variances)]
        assert [prices[0][k], prices[1][k]] == pytest.approx(slopes, rel=1e-3, abs=1e-6)


def _chain_and_events():
    (mean, spread, price, _), (d, _) = market(), variables()
    facts = [sb.between(0.9 * mean, sb.E[d], mean), sb.E[(d - mean) ** 2] <= spread**2]
    return sb.Problem(maximize=price @ sb.P[d >= 1.5 * mean] / sb.sum(sb.Parameter("w", price)), given=facts)


def _two_decisions_and_own_limits():
    (mean, spread, price, cost), (d, q) = market(), variables()
    spare = sb.Decision("spare", 0, 10, size=COUNT)
    loss = price @ sb.E[sb.maximum(d - q - spare, 0)] + cost @ (q + 1.1 * spare) - sb.sum(sb.Parameter("m", mean) / 3)
    limits = [q <= mean, q[3] >= 5, sb.sum(q[::-1]) / 3 <= 0.2 * mean.sum()]
    return sb.Problem(minimax=loss, given=[sb.E[d] == mean, sb.Var[d] <= spread**2], subject_to=limits)


def _support_and_stacks():
    (mean, spread, price, _), (d, _) = market(), variables()
    tail = sb.sum(price * sb.E[[sb.maximum(d[k] - 1.2 * mean[k], 0) ** (1 + k % 2) for k in range(COUNT)]])
    facts = [sb.E[d] == mean, sb.E[d[:30] ** 2] <= (mean**2 + spread**2)[:30]]
    return sb.Problem(maximize=tail, given=facts, support=[sb.all(d <= 3 * mean), d[0] >= 1])


def _no_cost_but_the_budget():
    (mean, spread, price, cost), (d, q) = market(), variables()
    facts = [sb.E[d] == mean, sb.Var[d] <= spread**2]
    return sb.Problem(maximin=sb.E[price @ sb.minimum(q, d)], given=facts, subject_to=cost @ (q - mean) <= 0)


@pytest.mark.parametrize(
    "build", [_chain_and_events, _two_decisions_and_own_limits, _support_and_stacks, _no_cost_but_the_budget]
)
def test_it_agrees_with_the_general_path(build, monkeypatch):
    ours = build().solve(tol=1e-7)
    monkeypatch.setattr(products, "_FEWEST", COUNT + 1)
    general = build().solve()
    assert ours.method == "products" != general.method
    assert_optimal(ours, general.value, general.upper - general.lower)
    for own, other in zip(ours.shadow_prices, general.shadow_prices, strict=True):
        known = ~np.isnan(own)
        assert known.mean() > 0.9
        assert own[known] == pytest.approx(other[known], rel=2e-2, abs=1e-4 * np.abs(other).max())


def test_an_equality_whose_price_is_next_to_one_at_which_a_product_buys_without_end():
    (mean, spread, price, cost), (d, q) = market(), variables()
    facts, total = [sb.E[d] == mean, sb.Var[d] <= spread**2], 1.5 * mean.sum()
    problem = sb.Problem(maximin=price @ sb.E[sb.minimum(d, q)] - cost @ q, given=facts, subject_to=q.sum() == total)
    result, least = reduced(problem), cost.min()
    true = scarf_value(mean, spread, price, cost - least + 1e-14, np.ones(COUNT), total)[0]
    assert_optimal(result, true - least * total, 1e-10 * true)
    assert result.decisions["q"].sum() == pytest.approx(total, rel=1e-13)


def test_models_that_are_not_separate_are_declined():
    (mean, spread, price, _), (d, q) = market(), variables()
    facts, profit = [sb.E[d] == mean, sb.Var[d] <= spread**2], sb.E[price @ sb.minimum(q, d)] - sb.sum(q)
    linked = [
        {"maximin": profit + sb.E[sb.minimum(d[0], d[1])]},
        {"maximin": profit + sb.E[sb.minimum(q[0], d[1])]},
        {"maximin": sb.E[sb.minimum(sb.sum(q), sb.sum(d))]},
        {"maximin": sb.E[price @ sb.minimum(q[0], d)] - q[0]},
        {"maximin": profit, "support": d[0] + d[1] <= 500},
        {"maximin": profit, "given": [*facts, sb.E[sb.sum(d)] <= 1e5]},
        {"maximin": profit, "given": [*facts, sb.E[d * d[::-1]] <= 1e5]},
        {"maximin": profit, "subject_to": q @ q <= 1e5},
        {"maximin": profit, "subject_to": q[1:] <= q[:-1]},
    ]
    assert [reduced(sb.Problem(**{"given": facts, **parts})) for parts in linked] == [None] * len(linked)


def test_a_product_without_a_distribution_gives_infeasible():
    mean, *rest = market()
    mean[7] = -1
    assert scarf(mean, *rest, 1000).solve().status == "infeasible"


def test_a_budget_that_the_ranges_break_gives_infeasible():
    assert reduced(scarf(*market(), -1)).status == "infeasible"
    assert scarf(*market(), 0).solve().status == "optimal"


def test_a_result_that_could_not_be_read_back_is_not_saved(tmp_path, monkeypatch):
    result = scarf(*market(), 1000).solve()
    result.save(path := tmp_path / "result.json")
    monkeypatch.setattr(limits, "RESULT_BYTES", path.stat().st_size)
    assert sb.load_result(path).value == result.value
    monkeypatch.setattr(limits, "RESULT_BYTES", 1000)
    with pytest.raises(sb.ModelError, match="read back"):
        result.save(tmp_path / "other.json")
    assert not (tmp_path / "other.json").exists()


@pytest.mark.parametrize("column", range(4))
def test_a_fault_in_taking_the_model_apart_is_caught(column, monkeypatch):
    def faulty(model):
        structure = honest(model)
        structure.groups[0].columns[f"c{column}"][0] *= 1.01
        return structure

    honest, data = solver.recognise, market()
    monkeypatch.setattr(solver, "recognise", faulty)
    assert reduced(scarf(*data, 1e9)) is None


def test_the_time_limit_gives_the_bracket_so_far(monkeypatch):
    def at(self, prices):
        if (count := len(asked)) == 3:
            raise clock.TimeUp
        asked.append(count)
        return honest(self, prices)

    honest, asked, data = trials.Market.at, [], market()
    monkeypatch.setattr(trials.Market, "at", at)
    monkeypatch.setattr(Options, "is_late", True)
    budget = 0.6 * data[0] @ data[3]
    result = scarf(*data, budget).solve(time_limit=100)
    assert (result.status, result.method) == ("bracketed", "products")
    assert result.lower < scarf_value(*data, data[3], budget)[0] + 7 < result.upper
    assert "time limit" in result.message


def test_the_joint_atoms_are_made_on_demand(tmp_path):
    data = market()
    result = scarf(*data, 1e4).solve()
    law = result.distribution
    assert "_joint" not in vars(law.points)
    assert pickle.loads(pickle.dumps(replace(result, _model=None))).to_json() == result.to_json()
    assert law.expectation("d") == pytest.approx(data[0])
    assert law.sample(3, seed=0)["d"].shape == (3, COUNT)
    assert set(json.loads(result.to_json())["distribution"]) == {"points", "weights"}
    assert "Worst distribution" in summary(result)
    result.save(tmp_path / "result.json")
    assert sb.load_result(tmp_path / "result.json").to_json() == result.to_json()


def test_the_bracket_is_reported_as_it_closes():
    data, steps = market(), []
    with progress.reported_to(steps.append):
        result = scarf(*data, 1e4).solve()
    assert all(step.lower <= result.upper and result.lower <= step.upper for step in steps)
    assert steps[-1].upper - steps[-1].lower <= 1e-6 * result.value < steps[2].upper - steps[2].lower


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 4), st.sampled_from([1, 25]))
def test_many_marginals_are_joined_by_few_atoms_that_keep_tiny_weights(seed, most, digits):
    random, marginals = np.random.default_rng(seed), []
    for variable in range(800):
        weights = 10.0 ** -random.uniform(0, digits, random.integers(1, most + 1))
        marginals.append(Marginal((variable,), np.arange(len(weights))[:, None], weights / weights.sum()))
    joint = join(marginals)
    assert len(joint.weights) < 340
    for marginal, column in zip(marginals[:50], joint.points.T):
        assert np.bincount(column, joint.weights) == pytest.approx(marginal.weights, rel=1e-12, abs=0)
