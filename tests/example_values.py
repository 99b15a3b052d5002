"""The optimal value of each example, by a program written by hand from the example's data."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from scipy import optimize


def least(cost, constraints=()):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    with np.errstate(invalid="ignore"):  # CVXPY multiplies infinite bounds by zero
        return problem.solve(solver="HIGHS" if problem.is_lp() else "CLARABEL")


def facility_location(distance, history, usual, capacity, rent, **_):
    """Freight rises with demand, so each demand stays where it is or goes to its top."""
    rises = np.array([*itertools.product([0, 1], repeat=len(usual))])
    owner = np.repeat(np.arange(len(history)), len(rises))
    steps = np.tile(rises, (len(history), 1)) * (1.5 * usual - history[owner])
    rate, losses = cp.Variable(nonneg=True), cp.Variable(len(history))
    is_open = cp.Variable(len(rent), boolean=True)
    shipped = [cp.Variable(steps.shape, nonneg=True) for _ in rent]
    freight = sum(own @ row for own, row in zip(shipped, distance, strict=True))
    rows = [sum(shipped) >= history[owner] + steps, losses[owner] >= freight - rate * steps.sum(1)]
    rows += [cp.sum(own, axis=1) <= capacity[at] * is_open[at] for at, own in enumerate(shipped)]
    return least(rent @ is_open + 12 * rate + cp.mean(losses), rows)


def inventory(months, season, history, price, holding, backlog, **_):
    """Corollary 5.1 for each choice of the months with a backlog, added once it is violated."""
    signs = np.array([*itertools.product([-holding, backlog], repeat=months)])
    slopes = signs @ np.tri(months)
    order, rate = cp.Variable(months, nonneg=True), cp.Variable(nonneg=True)
    losses, rows, up = cp.Variable(len(history)), [order <= 130], season + 25 - history
    worst = np.zeros(len(history), int)
    while True:
        for at, slope in enumerate(slopes[worst]):
            gain = up[at] @ cp.pos(slope - rate) + (50 - up[at]) @ cp.pos(-slope - rate)
            rows.append(losses[at] >= slope @ (history[at] - order) + gain)
        value = least(price * cp.sum(order) + 15 * rate + cp.mean(losses), [*rows, losses >= 0])
        rises, falls = (np.maximum(sign * slopes - rate.value, 0).T for sign in (1, -1))
        suprema = (history - order.value) @ slopes.T + up @ rises + (50 - up) @ falls
        if (suprema.max(axis=1) <= losses.value + 1e-7).all():
            return value
        worst = suprema.argmax(axis=1)


def estimator(records, **_):
    """The error is  L·record + l,  and each record has a matrix inequality by the S-lemma."""
    slopes, shift = cp.hstack([np.eye(2), cp.Variable((2, 3))]), cp.Variable((2, 1))
    price, losses, rules = cp.Variable(), cp.Variable(len(records)), []
    for at, record in enumerate(records):
        error = slopes @ record[:, None] + shift
        rows = [
            [price * np.eye(5), np.zeros((5, 1)), slopes.T],
            [np.zeros((1, 5)), losses[at] * np.eye(1), error.T],
            [slopes, error, np.eye(2)],
        ]
        rules.append(cp.bmat(rows) >> 0)
    return least(0.01 * price + cp.sum(losses) / len(records), rules)


def least_squares(table, responses, **_):
    """The square of the square-root lasso, in which the response has the coefficient 1."""
    slope = cp.Variable(table.shape[1])
    error = cp.norm(responses - table @ slope - cp.Variable()) / np.sqrt(len(table))
    return least(error + 0.2 * (cp.norm1(slope) + 1)) ** 2


def logistic_regression(samples, chosen, **_):
    """A sample keeps its label, or pays twice the price to flip it."""
    slope, price = cp.Variable(samples.shape[1] - 1), cp.Variable()
    margins = cp.multiply(samples[:, -1], samples[:, :-1] @ slope + cp.Variable())
    losses = cp.maximum(cp.logistic(-margins), cp.logistic(margins) - 2 * price)
    return least(chosen.radius * price + cp.mean(losses), [cp.norm1(slope) <= price])


def newsvendor(history, price, cost, salvage, **_):
    """A demand stays where it is, or falls to zero."""
    order, rate = cp.Variable(len(cost), nonneg=True), cp.Variable(nonneg=True)
    margin = price - salvage
    unsold = np.ones((len(history), 1)) @ cp.multiply(margin, order)[None]
    losses = cp.maximum(-unsold, -margin * history, -rate * history)
    total = (cost - salvage) @ order + 10 * rate + cp.sum(losses) / len(history)
    return -least(total, [cost @ order <= 600])


def portfolio(returns, radius, **_):
    """The steepest piece sets the price of transport, as the bound of −1 is far enough away."""
    weights, threshold = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
    losses = -np.asarray(returns) @ weights
    risk = cp.mean(losses) + 10 * (threshold + cp.mean(cp.pos(losses - threshold)) / 0.2)
    return least(risk + radius * (1 + 10 / 0.2) * cp.max(weights), [cp.sum(weights) == 1])


def outperformance(returns, **_):
    return portfolio(returns, 0.0002)


def production(months, **_):
    """The worst prices against the best plan, whose cost is written by its multiplier."""
    prices, marginal = cp.Variable(months.shape, nonneg=True), cp.Variable()
    unit_costs = cp.mean(cp.sqrt(prices), axis=0)
    moved = cp.mean(cp.norm(prices - months.to_numpy(), axis=1))
    cost = 10 * marginal - cp.sum_squares(cp.pos(marginal - unit_costs)) / 0.08
    return -least(-cost, [prices <= 4, moved <= 0.1])


def reserves(errors, tie_line, **_):
    """Moving the nearest 5% of the samples out of cover must take the whole radius."""

    def least_south(north):
        low, high = np.zeros_like(north), np.full_like(north, 1000.0)
        for _ in range(40):
            south = (low + high) / 2
            own = np.minimum(north - errors[:, :1], south - errors[:, 1:]) + tie_line
            distances = np.minimum(own, north + south - errors.sum(axis=1, keepdims=True)).clip(0)
            is_safe = np.sort(distances, axis=0)[:10].sum(axis=0) / len(errors) >= 0.2
            low, high = np.where(is_safe, low, south), np.where(is_safe, south, high)
        return high

    best = 150.0
    for reach in (150, 1.5, 0.015, 0.00015):
        north = np.linspace(best - reach, best + reach, 401)
        costs = 12 * north + 15 * least_south(north)
        best = north[costs.argmin()]
    return costs.min()


def lot_sizing(history, place, **_):
    """Column-and-constraint generation. At its worst, each demand stays or rises to 40."""
    spots, (count, size) = np.array([*place.values()]), history.shape
    freight = np.linalg.norm(spots[:, None] - spots, axis=2).ravel()
    eye, zero = np.eye(size), np.zeros((size, size))
    arriving = np.tile(eye, size) - np.repeat(eye, size, axis=1)
    # Over the sites' prices π, the choices z to rise, and their products.
    rows = np.block(
        [[arriving.T, np.zeros((size**2, 2 * size))], [-eye, zero, eye], [zero, -30 * eye, eye]]
    )
    search = {
        "constraints": optimize.LinearConstraint(rows, ub=np.r_[freight, np.zeros(2 * size)]),
        "bounds": optimize.Bounds(0, np.repeat([30, 1, 30], size)),
        "options": {"presolve": False},
        "integrality": np.repeat([0, 1, 0], size),
    }
    stock, rate, losses = (
        cp.Variable(size, nonneg=True),
        cp.Variable(nonneg=True),
        cp.Variable(count),
    )
    scenarios = [*enumerate(history), *enumerate(0 * history + 40)]
    while True:
        origins, demands = map(np.array, zip(*scenarios, strict=True))
        shipped = cp.Variable((len(origins), size**2), nonneg=True)
        short = cp.pos(demands - np.ones((len(origins), 1)) @ stock[None] - shipped @ arriving.T)
        costs = shipped @ freight + 30 * cp.sum(short, axis=1)
        gains = costs - rate * (demands - history[origins]).sum(axis=1)
        value = least(10 * cp.sum(stock) + 10 * rate + cp.mean(losses), [gains <= losses[origins]])
        for at, seen in enumerate(history):
            rise = 40 - seen
            worst = optimize.milp(np.r_[stock.value - seen, rate.value * rise, -rise], **search)
            if -worst.fun > losses.value[at] + 1e-3:
                scenarios.append((at, seen + rise * worst.x[size : 2 * size].round()))
        if len(scenarios) == len(origins):
            return value


def unit_commitment(deterministic_model, past_wind, **example):
    """At the last radius. The wind of an hour stays where it is, or falls to zero."""
    model, history, price = deterministic_model(), past_wind(10), example["LOST_LOAD_PRICE"]
    model.rate = pyo.Var(within=pyo.NonNegativeReals)
    model.loss = pyo.Var(history.index.tolist(), example["HOURS"], within=pyo.NonNegativeReals)
    model.worst = pyo.ConstraintList()
    for (day, hour), loss in model.loss.items():
        uncovered = example["FORECAST"][hour] - sum(model.reserve[:, hour])
        wind = history.loc[day, hour]
        model.worst.add(loss >= price * (uncovered - wind))
        model.worst.add(loss >= price * uncovered - wind * model.rate)
    model.cost.expr += 10 * model.rate + sum(model.loss.values()) / len(history)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.cost)


def cvar_on_box(offset, slopes, samples, reach, alpha, radius):
    """Of offset + slopes·ξ on |ξ| ≤ reach. A coordinate stays, or moves to the edge of the box."""
    threshold, rate = cp.Variable(), cp.Variable(nonneg=True)
    rises = (reach - samples) @ cp.pos(slopes - rate) + (reach + samples) @ cp.pos(-slopes - rate)
    excess = cp.pos(offset + samples @ slopes + rises - threshold)
    return threshold + (radius * rate + cp.mean(excess)) / alpha


def power_flow(units, net_load, rating, errors, incidence, **_):
    """By voltage angles: one column for the forecast, and one per unit of each farm's error."""
    output, reserve, policy = cp.Variable(3), cp.Variable(3), cp.Variable((3, 2))
    flows = incidence @ cp.Variable((6, 3))
    at_units, at_farms = np.eye(6)[:, [0, 2, 3]], np.eye(6)[:, [1, 4]]
    rows = [
        incidence.T @ flows[:, 0] == at_units @ output - net_load.to_numpy(),
        incidence.T @ flows[:, 1:] == at_units @ policy + at_farms,
        30 * cp.sum(cp.abs(policy), axis=1) <= reserve,
        reserve <= cp.minimum(output, units.capacity.to_numpy() - output),
    ]
    for line, limit in enumerate(rating):
        for flow in (flows[line], -flows[line]):
            rows.append(cvar_on_box(flow[0], flow[1:], errors, 30, 0.1, 0.2) <= limit)
    cost, fee = units.cost.to_numpy(), units.fee.to_numpy()
    balancing = errors.mean(axis=0) @ (cost @ policy) + 0.2 * cp.norm_inf(cost @ policy)
    return least(cost @ output + fee @ reserve + balancing, rows)


def predictive_control(data, start, tariff, history, **_):
    """The last hour's plan, step by step. A quantity is its constant followed by its slopes."""
    unit = np.eye(7)
    room, bill, rows = data[start] * unit[0], 0, []
    for hour, price in enumerate(tariff[23:29]):
        heat = unit[:, : hour + 1] @ cp.Variable(hour + 1)
        room = 0.9 * room + 0.8 * unit[0] + heat + unit[hour + 1]
        bill += price * heat
        rows += [
            cp.abs(heat[0] - 1.5) + 0.5 * cp.norm1(heat[1:]) <= 1.5,
            room[0] + 0.5 * cp.norm1(room[1:]) <= 23,
            cvar_on_box(19 - room[0], -room[1:], history, 0.5, 0.2, 0.02) <= 0,
        ]
    cost = bill[0] + history.mean(axis=0) @ bill[1:] + 0.02 * cp.norm_inf(bill[1:])
    # CVXPY 1.9 misses this program's optimum by 9% where it is compiled for HiGHS.
    return cp.Problem(cp.Minimize(cost), rows).solve(solver="CLARABEL")


def backtest(returns, **_):
    """The last month's value, after making each earlier month's trades."""
    weights, threshold = cp.Variable(5, nonneg=True), cp.Variable()
    table, held = returns.to_numpy(), np.full(5, 0.2)
    for month in range(60, len(table)):
        losses = -table[month - 60 : month] @ weights
        risk = cp.mean(losses) + 0.5 * (threshold + cp.mean(cp.pos(losses - threshold)) / 0.1)
        cost = risk + 0.001 * (1 + 0.5 / 0.1) * cp.max(weights) + 0.002 * cp.norm1(weights - held)
        value = least(cost, [cp.sum(weights) == 1])
        held = weights.value * (1 + table[month]) / (1 + weights.value @ table[month])
    return value
