"""The adaptive policy under a supplier's terms and with lost sales: against optima, and against ordering by hand.

    python benchmarks/terms.py [optimum] [hand] [zipkin] [lost] [scale]

Runs the parts named, or all. Times are CPU seconds. Exits with 1 if a target is missed. The method was tuned on other
seeds than these. ``hand`` and ``zipkin`` need data that is not part of this project.
"""

import sys
import time
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from real_items import REAL, real_problem

import jrp_lib as jrp
from jrp_lib.charge import TERMS
from jrp_lib.costing.joint_state import exact_cost
from jrp_lib.instances import catalogue, random_problem
from jrp_lib.policy import order_rules, round_orders

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import oracles  # noqa: E402


@dataclass(frozen=True)
class ByHand:
    """Each item orders on its own. An order below the minimum is topped up with the items that sell most by value."""

    problem: jrp.Problem
    alone: jrp.Policy
    fastest: int

    def order(self, period, positions):
        problem, rules = self.problem, order_rules(self.problem)
        rates = np.array([item.demand.mean.mean() for item in problem.items])
        rates[np.argsort(-rates * problem.unit_costs)[self.fastest :]] = 0
        orders, steps = self.alone.order(period, positions), np.maximum(rules[0], 1)
        short = (problem.charge.min_order_value - orders @ problem.unit_costs).clip(0) * orders.any(axis=-1)
        wanted = short[:, None] * rates / (rates @ problem.unit_costs)
        orders = round_orders(orders + wanted // steps * steps, *rules)
        for n in np.argsort(-rates * problem.unit_costs)[: self.fastest]:  # the last packs
            orders[:, n] += steps[n] * np.isinf(problem.bill(orders))
        return round_orders(orders, *rules)


def by_hand(problem):
    """The best such rule, on demands of its own: the share of K that an item counts on, and how many items top up."""
    rules, N = {}, problem.n_items
    for share in sorted({0, 1 / N, N**-0.5, 1}):
        items = [replace(item, order_cost=item.order_cost + share * problem.K) for item in problem.items]
        alone = jrp.solve(replace(problem, items=items, joint_cost=0, **dict.fromkeys(TERMS)), "adaptive").policy
        rules |= {f"{share} {count}": ByHand(problem, alone, count) for count in sorted({1, min(3, N), N})}
    return rules[jrp.compare(problem, rules, 1000, seed=1).cost.idxmin()]


def optimum():
    """Percent above the tests' own dynamic program, with packs, a minimum value and trucks, and sometimes freight."""
    rows = {}
    for seed in range(200, 248):
        if seed < 240:
            problem = oracles.with_terms(random_problem(2, 8, seed), seed)
            best = oracles.optimum_with_terms(problem)
        else:
            problem = oracles.with_terms(_slower(random_problem(3, 6, seed), 4), seed, packs=(2, 3, 4, 6))
            best = oracles.optimum_with_terms(problem, -20, 44, 36)
        solution = jrp.solve(problem, "adaptive")
        cost = exact_cost(problem, solution.policy, tail=1e-7) if solution.half_width else solution.expected_cost
        costs = {"adaptive": cost, "bound": solution.lower_bound}
        rows[problem.n_items, seed] = {name: 100 * (cost / best - 1) for name, cost in costs.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    for label, part in table.groupby(level=0):
        print(f"{len(part)} problems of {label} items", part.agg(["mean", "min", "max"]).round(2), sep="\n")
    return {
        "at most 1% above the optimum on average": table.adaptive.mean() <= 1,
        "at most 3% above it at worst": table.adaptive.max() <= 3,
        "the optimum lies between the bound and the policy": max(-table.adaptive.min(), table.bound.max()) < 1e-3,
    }


def _slower(problem, times):
    items = [
        replace(i, demand=jrp.Poisson(i.demand.mean / times), initial_stock=int(i.initial_stock // times))
        for i in problem.items
    ]
    return replace(problem, items=items, joint_cost=problem.K / times)


def real_supplier(n_items, seed):
    """Real weekly sales and prices, over 26 weeks. The minimum is 3 to 5 weeks of sales, and a truck holds 4 to 6."""
    problem = real_problem("retail", n_items, n_items, seed, horizon=26)
    items = [replace(item, unit_cost=item.holding_cost / 0.005, pack_size=6) for item in problem.items]
    rates = np.array([item.demand.mean[0] for item in items])
    value = rates @ [item.unit_cost for item in items]
    terms = {"min_order_value": value * (3 + seed % 3), "truck_capacity": rates.sum() * (4 + seed // 3 % 3)}
    return replace(problem, items=items, joint_cost=problem.K, **terms)


def hand():
    """Percent saved on the hand rule by real suppliers' items, under common random numbers."""
    rows = {}
    for n_items, seed in [*product([5, 20], (0, 4, 8)), (60, 0)]:
        problem = real_supplier(n_items, seed)
        policies = {"hand": by_hand(problem), "adaptive": jrp.solve(problem, "adaptive").policy}
        run = jrp.compare(problem, policies, 10_000 // n_items, seed=2)
        saved, half_width = 100 * run.loc["adaptive", ["difference", "difference_half_width"]] / run.cost["hand"]
        rows[n_items, seed] = {"saved": -saved, "half_width": half_width}
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.groupby(level=0).agg(["mean", "min", "max"]).round(1))
    return {"cheaper than by hand on every supplier": (table.saved > table.half_width).all()}


def long_run_cost(policy, draw, p, lead, paths=10_000):
    """The mean cost of periods 21 to 95, and its standard error. It shares no code with the library's simulator."""
    line, costs = np.zeros((paths, lead + 1)), np.zeros(paths)  # the shelf, and what is due in each period to come
    for period in range(1, 96):
        told = [line[:, 1:lead, None]] * getattr(policy, "needs_arrivals", False)
        line[:, lead] = policy.order(period, line.sum(axis=1, keepdims=True), *told)[:, 0]
        left = line[:, 0] - draw(paths)
        costs += np.maximum(left, -p * left) * (period > 20) / 75
        line = np.column_stack([left.clip(0) + line[:, 1], line[:, 2:], np.zeros(paths)])
    return costs.mean(), costs.std() / paths**0.5


def zipkin():
    """Percent above the long-run optimum on Zipkin's 32 lost-sales problems, each solved over 120 periods."""
    table = pd.read_csv(REAL.parent / "reference" / "lost_sales_optima.csv", index_col=["demand", "p", "L"])
    rng = np.random.default_rng(0)
    demands = {"poisson": jrp.Poisson([5] * 120), "geometric": jrp.NegativeBinomial([5] * 120, 30**0.5)}
    draws = {"poisson": lambda size: rng.poisson(5, size), "geometric": lambda size: rng.geometric(1 / 6, size) - 1}
    for (family, p, lead), best in table.optimal_cost.items():
        for name, field in (("as backorders", "backorder_cost"), ("adaptive", "lost_sale_cost")):
            item = jrp.Item("a", demands[family], 0, 1, lead_time=lead, **{field: p})
            cost, error = long_run_cost(jrp.solve(jrp.Problem([item], 0), "adaptive").policy, draws[family], p, lead)
            table.loc[(family, p, lead), [name, "error"]] = 100 * (cost / best - 1), 100 * error / best
    table = table.drop(columns="optimal_cost")
    print(table.groupby("L").mean().round(2), table.agg(["mean", "min", "max"]).round(2), sep="\n")
    return {
        "with lost sales, at most 1% above the optimum on average": table.adaptive.mean() <= 1,
        "with lost sales, at most 2.5% above it at worst": table.adaptive.max() <= 2.5,
    }


def lost():
    """Percent above the tests' own recursion, on 20 two-item problems with lost sales, K, packs and terms together."""
    rows = []
    for seed in range(20):
        problem = oracles.losing_sales(seed)
        solution, best = jrp.solve(problem, "adaptive"), oracles.lost_sales_optimum(problem)
        run = jrp.simulate(problem, solution.policy, 20_000, seed=1)
        rows.append(100 * np.array([run.mean - best, run.half_width, solution.lower_bound - best]) / best)
    table = pd.DataFrame(rows, columns=["adaptive", "half_width", "bound"])
    print(table.agg(["mean", "min", "max"]).round(2))
    between = table.bound.max() <= 1e-3 and (table.adaptive > -2 * table.half_width).all()
    return {"with lost sales, the optimum lies between the bound and the policy": between}


def scale():
    """Times with and without terms. A minimum too small to matter shows what the method for terms gives away."""
    rows = {}
    jrp.solve(oracles.losing_sales(0), "adaptive"), jrp.solve(catalogue(2, 4), "adaptive")  # compiles
    for n_items, horizon in ((10, 12), (30, 52), (300, 12)):
        plain = catalogue(n_items, horizon, distribution="negative_binomial")
        plain = replace(plain, items=[replace(item, unit_cost=10 * item.holding_cost) for item in plain.items])
        rates = np.array([item.demand.mean.mean() for item in plain.items])
        problems = {
            "no terms": plain,
            "idle minimum": replace(plain, min_order_value=1),
            "terms": replace(plain, min_order_value=3 * rates @ plain.unit_costs, truck_capacity=4 * rates.sum()),
        }
        row, solutions = {}, {}
        for name, problem in problems.items():
            start = time.process_time()
            solutions[name] = jrp.solve(problem, "adaptive")
            row[f"seconds, {name}"] = time.process_time() - start
        policies = {name: solutions[name].policy for name in ("no terms", "idle minimum")}
        run = jrp.compare(problems["idle minimum"], policies, 500_000 // (n_items * horizon), seed=1)
        row["given away, %"], row["half_width"] = 100 * run.iloc[1, 2:] / run.cost.iloc[0]
        rows[n_items, horizon] = row | {"gap to bound, %": 100 * solutions["terms"].gap}
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())
    return {}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (optimum, hand, zipkin, lost, scale)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {min(unknown)!r}. Use {', '.join(parts)}.")
    verdicts = {}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        verdicts |= parts[name]()
    for target, met in verdicts.items():
        print("met   " if met else "MISSED", target)
    sys.exit(not all(verdicts.values()))
