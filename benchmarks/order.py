"""``jrp order`` on real sales: its speed, what terms cost it, and how honest its forecasts are.

    python benchmarks/order.py [PART ...] [--rival PYTHON]

The parts are speed, terms, by_hand, small, ranges, service, first_season and manufacturer.

``--rival`` names a Python that has statsforecast, whose AutoETS is then timed in the same run. The panels carry no
costs, so these are assumed: prices that fall with the rate of sale, holding at 0.5% of the price a period, b = 19 h, a
lead time of 2, and joint costs that make a supplier's order due every 2, 3 or 4 periods.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from real_items import REAL

import jrp_buyer
import jrp_lib as jrp
from jrp_buyer.sales.history import SEASONS, load_history
from jrp_buyer.sales.outlook import Outlook, foresee
from jrp_buyer.sales.pooling import pooled_forecast
from jrp_buyer.sales.seasons import calendar_seasons
from jrp_buyer.sales.totals import WEIGHTS, quantiles

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import long_run  # noqa: E402
import oracles  # noqa: E402

# A child's peak memory starts from its parent's, so a small process in between launches the command.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6)
"""
AUTO_ETS = """
import sys, time, pandas as pd
from statsforecast.models import AutoETS
sales, began = pd.read_csv(sys.argv[1], index_col="item").to_numpy(float), time.process_time()
for series in sales:
    AutoETS(season_length=52).forecast(series, 12)
print(time.process_time() - began)
"""


EARLIER = {
    "retail": (14, 27),
    "restaurant": (485, 625),
    "vn2": (77, 117),
    "juice": (40, 91),
    "m5": (1815, 1871),
    "hospital": (36, 60),
}
"""Periods that served for tuning, from and to. They end where those of docs/forecasting.md's first table start."""
FIRST_YEARS = {
    "vn2": ((67, 72, 78, 83, 86, 88, 90, 93, 100, 109), (53, 55, 62)),
    "hospital": ((25, 34, 43, 53), (13, 15, 18)),
    "m5": ((800, 1150, 1450, 1700), (373, 440)),
    "juice": ((63, 69, 75, 81, 86), (53, 55, 62)),
    "restaurant": (range(445, 620, 18), (373, 440)),
}
"""The ends and the lengths of histories that hold a little more than a year."""


def panel(name):
    return pd.read_csv(REAL / "panels" / f"{name}.csv", dtype={"item": str}, index_col="item").copy()


def selling(sales, t, most):
    """At most so many items, drawn from those that sold in two of the 26 periods before t."""
    sales = sales[(sales.iloc[:, :t].iloc[:, -26:] > 0).sum(axis=1) >= 2]
    return sales.sample(min(most, len(sales)), random_state=t)


def items_for(sales, terms=False):
    """Suppliers of ten. With ``terms``: packs; a minimum, free freight and a truck for 3, 4 and 5 periods' sales."""
    rate = sales.iloc[:, -26:].mean(axis=1).fillna(0).clip(lower=0.05).to_numpy()
    price, supplier = (20 * rate**-0.75).round(4), np.arange(len(rate)) // 10
    value, units = (np.bincount(supplier, weights)[supplier] for weights in (price * rate, rate))
    K = 0.0025 * value * (2 + supplier % 3) ** 2
    items = pd.DataFrame({"item": sales.index, "supplier": [f"S{g}" for g in supplier], "joint_cost": K.round(2)})
    items = items.assign(unit_cost=price, holding_cost=0.005 * price, backorder_cost=0.095 * price, lead_time=2)
    items = items.assign(initial_stock=(rate * np.random.default_rng(0).uniform(2, 6, len(rate))).round())
    if not terms:
        return items
    pack = np.select([rate > 24, rate > 6], [12, 6], 1)
    items = items.assign(pack_size=pack, min_order_value=(3 * value).round(), truck_capacity=(5 * units + 12).round())
    return items.assign(freight_cost=(K / 2).round(2), free_freight_value=(4 * value).round())


def command(items, sales, *flags):
    """The CPU seconds and peak gigabytes of a whole ``jrp order``, from CSV files to the report."""
    with tempfile.TemporaryDirectory() as folder:
        items.to_csv(f"{folder}/items.csv", index=False)
        sales.to_csv(f"{folder}/sales.csv")
        order = ["-m", "jrp_lib", "order", f"{folder}/items.csv", f"{folder}/sales.csv", "--out", f"{folder}/out"]
        return map(
            float, subprocess.check_output([sys.executable, "-c", MEASURED, sys.executable, *order, *flags]).split()
        )


def in_python(items, sales):
    began = time.process_time()
    jrp_buyer.order(items, sales.reset_index())
    return time.process_time() - began


def speed(rival):
    sales, rng = panel("vn2"), np.random.default_rng(0)
    copies = pd.concat([sales.add_prefix(f"{n}_", axis=0) for n in range(10)])
    tenfold = pd.DataFrame(rng.poisson(copies), index=copies.index.rename("item"), columns=copies.columns)
    in_python(items_for(sales[:20]), sales[:20])  # compiles the kernels
    for table in (sales, tenfold):
        seconds, peak = command(items_for(table), table)
        alone = in_python(items_for(table), table)
        print(f"{len(table):,} items: {alone:.1f} CPU-s to the orders; the command {seconds:.1f}, in {peak:.2f} GB")
    if rival:
        seconds = float(subprocess.check_output([rival, "-c", AUTO_ETS, REAL / "panels" / "vn2.csv"]))
        print(f"AutoETS, forecasting {len(sales)} items: {seconds:.1f} CPU-s")


def terms(_):
    for sales in (panel("vn2"), panel("retail").clip(lower=0)):
        in_python(items_for(sales[:20], terms=True), sales[:20])
        plain, bound = (in_python(items_for(sales, terms), sales) for terms in (False, True))
        print(f"{len(sales):,} items: {plain:.1f} CPU-s, and {bound:.1f} with terms: {bound / plain:.2f} times")


def by_hand(_):
    """The backtest's rivals top up with the fastest sellers. Costs are set from the periods before the replay."""
    for name, periods in (("retail", 24), ("vn2", 30), ("juice", 30)):
        sales = panel(name).sample(100, random_state=0)
        trial = jrp_buyer.backtest(items_for(sales.iloc[:, :-periods], terms=True), sales.reset_index(), periods)
        print(name, *trial.verdicts(), sep="\n  ")


def small(_):
    """Two items with Poisson demand, packs and terms: the long-run cost of the rule over that of the best policy."""
    excess = []
    for seed in range(100, 112):
        rng = np.random.default_rng(seed)
        draws = rng.uniform(2, 9, 2), rng.integers(0, 10, 2), rng.integers(4, 20, 2), rng.integers(3, size=2)
        items = [
            jrp.Item(name, jrp.Poisson([mean] * 12), k, 1, b, lead)
            for name, mean, k, b, lead in zip("ab", *draws, strict=True)
        ]
        problem = oracles.with_terms(jrp.Problem(items, rng.integers(10, 60)), seed)
        least = long_run.least_cost_a_period(problem, lambda p: oracles.optimum_with_terms(p, -40, 90, 90))
        excess.append(long_run.follow(problem, 60_000).cost / least - 1)
    print(f"{len(excess)} problems: {np.mean(excess):.2%} above the optimum on average, {max(excess):.2%} at worst")


def ranges(_):
    """The next four periods' sales from six late dates: the share at or below each quantile, and the mean's bias."""
    chances = np.array([0.5, 0.8, 0.95])
    for name, step in (("retail", 4), ("restaurant", 25), ("vn2", 7), ("juice", 5), ("m5", 8), ("hospital", 4)):
        history, rows = load_history(REAL / "panels" / f"{name}.csv"), []
        problem = jrp.Problem([jrp.Item(item, jrp.Poisson([1] * 12), 0, 1, 19) for item in history.names], 0)
        for t in range(history.length - 4, 0, -step)[:6]:
            outlook = foresee(problem, history.head(t))
            limits = quantiles(outlook.totals(np.arange(problem.n_items), 4).over(0, np.array([4])), chances)[:, 0]
            sold, known = history.demand()[:, t : t + 4].sum(axis=1), ~history.unknown[:, t : t + 4].any(axis=1)
            rows.append(np.column_stack([sold[:, None] <= limits, outlook.mean[:, :4].sum(axis=1), sold])[known])
        *within, expected, sold = np.vstack(rows).mean(axis=0)
        print(name, *(f"{share:.0%}" for share in within), f"{expected / sold - 1:+.0%}")


def service(_):
    """The backtest with the default service level: what is delivered, with its 95% interval, and at what cost."""
    for name, (start, end) in EARLIER.items():
        sales = selling(panel(name), start, 100).iloc[:, :end]
        items = items_for(sales.iloc[:, :start]).drop(columns="backorder_cost")
        trial = jrp_buyer.backtest(items, sales.reset_index(), end - start)
        sums = trial.by_period.groupby("policy")[["cost", "served", "demand"]].sum()
        cost, fill = 100 * sums["cost"] / sums["cost"]["textbook rule"], sums["served"] / sums["demand"]
        print(name)
        for row in trial.targets.itertuples():
            delivered = f"{row.achieved:.1%} ({row.low:.1%} to {row.high:.1%})"
            print(f"  {row.policy}: {delivered}, fill rate {fill[row.policy]:.1%}, cost {cost[row.policy]:.0f}")


def first_season(_):
    """What a tentative yearly season changes in ``cost_of_cover``: the mean over the ends, and its standard error."""
    for name, (ends, lengths) in FIRST_YEARS.items():
        whole, changes = panel(name), []
        for end in ends:
            sales = selling(whole, end, 200)
            cuts = [load_history(sales.iloc[:, end - length : end + 4].reset_index()) for length in lengths]
            changes.append(np.mean([100 * np.log(cost_of_cover(c, True) / cost_of_cover(c, False)) for c in cuts]))
        print(f"{name}: {np.mean(changes):+.1f}% ± {np.std(changes, ddof=1) / len(ends) ** 0.5:.1f}")


def cost_of_cover(sales, tentative):
    """Of holding and shortage, if the last four periods are each covered to the 95% quantile of sales until then."""
    history, sold = sales.head(sales.length - 4), sales.demand()[:, -4:].cumsum(axis=1)
    seasons = calendar_seasons(history, 12, cycles=1.25, tentative=tentative)
    fit = pooled_forecast(history.observations(SEASONS[history.step])[0], len(sold), 12, seasons, reach=6)
    outlook = Outlook(fit.centre, fit.variance, fit.lengths, fit.scores, history.whole)
    totals = outlook.totals(np.arange(len(sold)), 4).over(0, np.arange(1, 5))
    left = quantiles(totals, np.array([0.95]))[..., 0] - sold
    h = history.demand()[:, -26:].mean(axis=1).clip(min=0.05) ** -0.75
    return h @ np.maximum(left, -19 * left).sum(axis=1)


def manufacturer(_):
    """Its real costs, lead times and minimum quantities, with no stock, as the table has none.

    Then the forecasts from four earlier dates, of the items that had sold within a year.
    """
    items, sales = pd.read_csv(REAL / "panels" / "manufacturer_items.csv", dtype={"item": str}), panel("manufacturer")
    items = items.rename(columns={"fixed_cost_per_order_eur": "order_cost"})
    seconds, peak = command(items, sales)
    print(f"{len(items):,} items: the command takes {seconds:.0f} CPU-s, in {peak:.2f} GB")
    advice = jrp_buyer.order(items, sales.reset_index())
    prices, lead = items["cost_price_eur"].to_numpy(), items["lead_time_weeks"].to_numpy()
    year = sales.iloc[:, -52:].sum(axis=1) @ prices
    print(advice.summary(), f"The last 52 weeks' sales were worth {year:,.0f}.")
    print(f"Expected sales until the next delivery are worth {advice.by_item['expected_sales'] @ prices:,.0f}.")

    history, cases = load_history(sales.reset_index()), []
    demand = history.demand()
    for t in (85, 100, 115, 130):
        outlook = foresee(advice.situation.problem, history.head(t))
        totals = outlook.totals(np.arange(len(lead)), lead.max() + 1).over(0, lead[:, None] + 1)[:, 0]
        sold = np.array([row[t : t + L + 1].sum() for row, L in zip(demand, lead, strict=True)])
        selling = (demand[:, t - 52 : t] > 0).any(axis=1) & (t + lead < history.length - 1)
        within = sold <= quantiles(totals, np.array([0.95]))[:, 0]
        cases.append(np.column_stack([within, totals @ WEIGHTS * prices, sold * prices])[selling])
    within, expected, sold = np.vstack(cases).mean(axis=0)
    print(f"Over a lead time and a week, {within:.0%} of sales are within the 95% quantile.", end=" ")
    print(f"By value, expected against actual: {expected / sold - 1:+.0%}.")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (speed, terms, by_hand, small, ranges, service, first_season, manufacturer)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--rival", metavar="PYTHON")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}")
    if not REAL.is_dir():
        raise SystemExit(f"There is no real sales data in {REAL}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for name in arguments.parts or parts:
        print(f"\n## {name}", flush=True)
        parts[name](arguments.rival)
