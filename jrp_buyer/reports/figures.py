"""Figures for a notebook: sales with their forecast, the stock ahead, and the outcome of a backtest."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from jrp_buyer.ordering.advice import Advice
from jrp_buyer.ordering.backtest import Backtest
from jrp_buyer.ordering.order_tables import period_noun
from jrp_buyer.ordering.scores import Trial
from jrp_buyer.sales.forecasting import Prediction
from jrp_buyer.sales.history import History
from jrp_lib.distributions import Floats
from jrp_lib.plots.plan import MOST_PANELS, period_axis, short_name
from jrp_lib.plots.style import PALETTE

MOST_PERIODS = 80
_ITEMS, _AHEAD = 4, 13


def prospects(advice: Advice) -> Figure:
    """Sales, forecast and stock of the items with the most expected sales, those in today's order first."""
    problem, history, table = advice.situation.problem, advice.situation.history, advice.by_item
    rows = np.lexsort((-table["expected_sales"], table["quantity"] == 0))[:_ITEMS]
    past = min(history.length, 52) if history else 0
    ahead = min(max(int(advice.prospects.cover[rows].max()) + 2, _AHEAD), problem.horizon)
    shelf = min(int(advice.prospects.cover[rows].max()) + 2, problem.horizon)
    size = (9, 1.5 + 1.3 * len(rows))
    figure, axes = plt.subplots(len(rows), 2, sharex="col", squeeze=False, width_ratios=[3, 2], figsize=size)
    for (sales, stock), n in zip(axes, rows, strict=True):
        if history:
            sales.bar(np.arange(past) + 1, history.demand()[n, -past:], color="0.6", label="sales")
        _band(sales, past, advice.outlook.mean[n, :ahead], advice.prospects.sales[n, :ahead])
        _band(stock, 0, advice.prospects.stock[n, :shelf, 1], advice.prospects.stock[n, :shelf, ::2])
        stock.use_sticky_edges = False
        stock.axhline(0, color="black", linewidth=0.8)
        stock.axvline(advice.prospects.cover[n] + 0.5, color=PALETTE[1], linestyle="--", label="next delivery")
        sales.set_title(f"{short_name(problem.names[n])}: order {table['quantity'][n]:,.10g}", loc="left", size=10)
        sales.set_ylabel("units sold")
        stock.set_ylabel("in stock")
    before = history.labels(history.length - past, past) if history else []
    for ax, labels in zip(axes[-1], ([*before, *problem.periods[:ahead]], problem.periods[:shelf]), strict=True):
        period_axis(ax, labels)
        ax.set_xticks(ax.get_xticks()[::2], [label.get_text() for label in ax.get_xticklabels()[::2]])
        ax.set_xlabel(period_noun(problem))
    legend = {label: handle for ax in axes[0] for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
    risk = table["risk_before_next"][rows].fillna(0).max()
    figure.suptitle(f"From today's delivery to the next, the highest risk that one of these runs out is {risk:.0%}")
    return figure


def _band(ax: Axes, after: int, middle: Floats, ends: Floats) -> None:
    edges = after + 0.5 + np.arange(len(middle) + 1)
    ax.stairs(middle, edges, baseline=None, color=PALETTE[0], linewidth=2, label="forecast")
    ax.stairs(ends[:, 1], edges, baseline=ends[:, 0], fill=True, color=PALETTE[0], alpha=0.2, label="10% to 90%")


def savings(trial: Trial) -> Figure:
    """What ``jrp order`` had saved on each rival as the replay went on."""
    saved = trial.running_savings()
    figure, ax = plt.subplots(figsize=(7.5, 3.4))
    for rival, style in zip(saved, ("-", "--"), strict=True):
        ax.plot(np.arange(len(saved)) + 1, saved[rival], style, label=f"on the {rival}")
    ax.axhline(0, color="black", linewidth=0.8)
    period_axis(ax, list(saved.index))
    ax.set_xlabel(period_noun(trial.problem))
    ax.set_ylabel("saved so far")
    ax.legend()
    best = trial.by_policy.sort_values("cost", kind="stable").iloc[0]
    ax.set_title(f"Cheapest in the replay: {best['policy']}, at a fill rate of {best['fill_rate']:.1%}")
    return figure


def forecasts(sales: History, predicted: Prediction) -> Figure:
    """Recent sales and the forecast, for items spread from the fastest to the slowest."""
    ranked = np.argsort(-sales.demand().sum(axis=1), kind="stable")
    rows = ranked[np.unique(np.linspace(0, len(ranked) - 1, MOST_PANELS).round().astype(int))]
    past, horizon = min(sales.length, MOST_PERIODS), predicted.mean.shape[1]
    figure, axes = plt.subplots(len(rows), 1, sharex=True, squeeze=False, figsize=(7.5, 1.3 + 1.15 * len(rows)))
    for ax, n in zip(axes[:, 0], rows, strict=True):
        band = np.array([predicted.demand(n).total(t, t).quantile([0.05, 0.95]) for t in range(1, horizon + 1)])
        edges = past + 0.5 + np.arange(horizon + 1)
        ax.bar(np.arange(past) + 1, sales.demand()[n, -past:], color="0.6", label="sales")
        ax.stairs(predicted.mean[n], edges, baseline=None, color=PALETTE[0], linewidth=2, label="forecast")
        ax.stairs(band[:, 1], edges, baseline=band[:, 0], fill=True, color=PALETTE[0], alpha=0.2, label="5% to 95%")
        ax.set_title(
            f"{short_name(sales.names[n])} ({predicted.distribution[n].replace('_', ' ')})", loc="left", size=10
        )
        ax.set_ylabel("units")
    period_axis(axes[-1, 0], sales.labels(sales.length - past, past + horizon))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    counted = (predicted.distribution != "normal").sum()
    figure.suptitle(f"{counted:,} of {len(ranked):,} items are slow or uneven enough to need a count distribution")
    return figure


def outcome(result: Backtest) -> Figure:
    """What each policy cost, and its fill rate beside the promised one."""
    table = result.to_frame()
    figure, (costs, service) = plt.subplots(1, 2, sharey=True, width_ratios=[3, 2], figsize=(8, 3.2))
    parts = table[["joint", "item", "holding", "backorder"]]
    for part, left in (parts.cumsum(axis=1) - parts).items():
        costs.barh(table.index, parts[part], left=left, height=0.6, label=part)
    costs.set_xlabel(f"cost over {len(result.periods)} periods")
    costs.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    costs.locator_params(axis="x", nbins=5)
    costs.invert_yaxis()

    service.hlines(table.index, table.fill_rate, table.promised_fill_rate, color="0.7")
    service.plot(table.promised_fill_rate, table.index, "o", color="black", markerfacecolor="white", label="promised")
    service.plot(table.fill_rate, table.index, "o", color="black", label="realised")
    service.set_xlabel("fill rate")
    service.xaxis.set_major_formatter(PercentFormatter(1))
    service.locator_params(axis="x", nbins=4)
    figure.legend(loc="outside lower center", ncols=6)
    cheapest = table.index[np.isclose(table.cost, table.cost.min())]
    figure.suptitle(f"Cheapest on the demand that really came: {' and '.join(cheapest)}")
    return figure
