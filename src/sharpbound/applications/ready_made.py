"""The newsvendor, revenue maximisation and the European call, as problems."""

from typing import Any

import numpy as np

from sharpbound.applications.facts import Facts, Given, Moments, common_size, nonnegative
from sharpbound.errors import ModelError
from sharpbound.model.functions import E, maximum, minimum, offer_price
from sharpbound.model.symbols import Decision, Parameter, RandomVariable
from sharpbound.solving.problem import Problem


def newsvendor(
    cost: Any,
    price: Any = None,
    *,
    salvage: Any = None,
    penalty: Any = None,
    order: Any = None,
    budget: float | None = None,
    mean: Any = None,
    variance: Any = None,
    central_moments: Moments = None,
    moments: Moments = None,
    upper: Any = None,
    given: Given = None,
) -> Problem:
    """Order before the demand is known. Any number may be a vector with one entry for each product.

    The random variable is `demand`, and the decision is `order`.

    Parameters
    ----------
    cost
        Of a unit ordered.
    price, salvage
        Of a unit sold, and of one left over. The value is the least expected profit.
    penalty
        In place of `price`: the cost of a unit of unmet demand. The value is the greatest expected cost.
    order
        A fixed order. Without it, the order with the best worst case is chosen.
    budget
        The most that the chosen orders may cost together.
    mean
        The mean of the demand.
    variance, central_moments
        Upper limits on its variance and, as in `{4: 2.4e6}`, on any even moments about the mean.
    moments
        Upper limits on any moments about zero, as in `{1: 1, 2: 1, 4: 1}`.
    upper
        The greatest possible demand. The least is 0.
    given
        A function from the random variable to more conditions.

    Examples
    --------
    >>> result = newsvendor(cost=4, price=5.5, mean=30, variance=300).solve()
    >>> round(result.decisions["order"], 2), round(result.value, 4)
    (21.16, 2.5736)
    """
    if (price is None) == (penalty is None) or (price is None and salvage is not None):
        raise ModelError("give either `price` (and perhaps `salvage`) for a profit, or `penalty` for a cost")
    if order is not None and budget is not None:
        raise ModelError("a budget limits an order that is to be chosen; give `order` or `budget`, not both")
    facts = Facts(mean, variance, moments, central_moments, given)
    named = {"cost": cost, "price": price, "penalty": penalty, "order": order}
    own = {name: nonnegative(name, value) for name, value in named.items() if value is not None}
    own |= {} if salvage is None else {"salvage": Parameter("salvage", salvage)}
    size = common_size([*own.values(), *facts.parameters], "product")
    if salvage is not None and np.any(own["salvage"].value > np.minimum(own["cost"].value, own["price"].value)):
        raise ModelError("salvage cannot be above the cost or the price")
    demand = RandomVariable("demand", 0, upper, size)
    shape = demand.shape[0] if demand.shape else None  # `upper` alone may be a vector
    quantity = own["order"] if order is not None else Decision("order", 0, size=shape)
    if price is None:
        value = own["cost"] * quantity + E[own["penalty"] * maximum(demand - quantity, 0)]
    elif salvage is None:
        value = E[own["price"] * minimum(quantity, demand)] - own["cost"] * quantity
    else:
        sales = E[(own["price"] - own["salvage"]) * minimum(quantity, demand)]
        value = sales - (own["cost"] - own["salvage"]) * quantity
    senses = ("maximize", "minimax") if price is None else ("minimize", "maximin")
    spending = (own["cost"] * quantity).sum() if shape else own["cost"] * quantity
    goal: dict[str, Any] = {senses[order is None]: value.sum() if shape else value}
    return Problem(
        **goal,
        given=facts.about(demand),
        subject_to=None if budget is None else spending <= nonnegative("budget", budget),
    )


def revenue(
    alpha: Any,
    beta: Any,
    b: Any,
    c: Any,
    *,
    mean: float | None = None,
    variance: float | None = None,
    central_moments: Moments = None,
    moments: Moments = None,
    upper: float | None = None,
    given: Given = None,
) -> Problem:
    """The greatest expected revenue from selling a random `supply` to the customer who offers the most for it.

    Parameters
    ----------
    alpha, beta, b, c
        One entry for each customer, as in `sb.offer_price`. For a supply v below b, the customer offers
        -c - alpha (b - v)^2 - beta (b - v)^4, and from there on -c. So c is negative.
    mean, variance, central_moments, moments, upper, given
        What is known of the supply, as in `newsvendor`.

    Examples
    --------
    >>> customers = {"alpha": [1, 1, 0.1], "beta": [1, 0.0625, 0.01], "b": [1, 2, 4], "c": [-5, -7, -7.5]}
    >>> round(revenue(**customers, moments={1: 2, 2: 2}, upper=4).solve().value, 4)
    6.6495
    """
    facts = Facts(mean, variance, moments, central_moments, given)
    offers = [nonnegative("alpha", alpha), nonnegative("beta", beta), nonnegative("b", b), Parameter("c", c)]
    if np.any(offers[3].value > 0):
        raise ModelError("c is minus the highest price that a customer pays, so it cannot be positive")
    several = common_size(offers, "customer")
    supply = RandomVariable("supply", 0, upper)
    costs = offer_price(supply, *offers)
    return Problem(maximize=E[-(minimum(costs) if several else costs)], given=facts.about(supply))


def european_call(
    strike: float,
    *,
    discount: float = 1,
    mean: float | None = None,
    variance: float | None = None,
    central_moments: Moments = None,
    moments: Moments = None,
    upper: float | None = None,
    given: Given = None,
) -> Problem:
    """The greatest price of a European call on a `stock`. `Problem.range` gives the least too.

    Parameters
    ----------
    strike
        The price at which the holder may buy.
    discount
        What 1 paid at expiry is worth today.
    mean, variance, central_moments, moments, upper, given
        What is known of the stock's price at expiry under the pricing distribution, as in `newsvendor`.
        Its mean is the forward price.

    Examples
    --------
    >>> round(european_call(120, mean=100, variance=900).solve().value, 4)
    8.0278
    """
    facts, stock = Facts(mean, variance, moments, central_moments, given), RandomVariable("stock", 0, upper)
    payoff = E[maximum(stock - nonnegative("strike", strike), 0)]
    return Problem(maximize=nonnegative("discount", discount) * payoff, given=facts.about(stock))
