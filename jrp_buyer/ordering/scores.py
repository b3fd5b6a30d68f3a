"""What each way of ordering cost and delivered in a backtest, and whether the differences are more than noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.ordering.noise import FEWEST_BLOCKS, Estimate, count_blocks, ratio
from jrp_buyer.ordering.stockroom import Stockroom, attribute
from jrp_buyer.ordering.wording import cost_in_words, measure_in_words, service_in_words, with_interval
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.text import count
from jrp_lib.distributions import Floats
from jrp_lib.problem import Problem

OURS, TEXTBOOK, BEST_INTERVAL = "jrp order", "textbook rule", "best fixed interval"
PARTS = ["supplier_charges", "order_lines", "holding", "shortage"]
SHARES = {"fill_rate": ("served", "demand"), "in_stock_rate": ("in_stock", "item_periods")}
"""Each measure of service, as a ratio of two columns of ``Trial.by_period``."""


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """The outcome of ``jrp_buyer.backtest``.

    Attributes:
        problem: the costs and terms, with the opening stock.
        periods: the labels of the periods replayed.
        demand: (N, n), what took stock in them.
        known: (N, n), false where the true demand is not known.
        stockrooms: each policy's ``orders``, ``closing`` stock and units ``short``, as (N, n) arrays.
        intervals: the best fixed interval of each supplier; 0 if no demand was ever foreseen.
    """

    problem: Problem
    periods: tuple[str, ...]
    demand: Floats
    known: NDArray[np.bool_]
    stockrooms: Mapping[str, Stockroom]
    intervals: Mapping[str | None, int]
    findings: Findings

    @property
    def warnings(self) -> list[str]:
        """What may make the answer wrong."""
        return self.findings.distinct_warnings()

    @property
    def notes(self) -> list[str]:
        """What the tables were taken to say, and how the replay was set up."""
        return self.findings.other_sentences()

    @cached_property
    def judged(self) -> NDArray[np.bool_]:
        """(N, n): the item-periods that count. An order could reach them, and their demand is known."""
        return self.known & (np.arange(len(self.periods)) >= self.problem.lead_times[:, None])

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """A row for each policy and period, from the first that an order could reach."""
        first = self.problem.lead_times.min()
        tables = {name: self._ledger(room)[first:] for name, room in self.stockrooms.items()}
        return pd.concat(tables, names=["policy"]).reset_index()

    def _ledger(self, room: Stockroom) -> pd.DataFrame:
        """An order is booked when it starts to arrive, so that no policy pays for one that the replay never sees."""
        problem, judged, length = self.problem, self.judged, len(self.periods)
        lead, groups = problem.lead_times, problem.groups()
        charges, orders = np.zeros((2, len(groups), length + lead.max()))
        lines = np.zeros((problem.n_items, length + lead.max()))
        for g, (own, (_, rows)) in enumerate(zip(problem.by_supplier().values(), groups.values(), strict=True)):
            for t in np.flatnonzero(room.orders[rows].any(axis=0)):
                quantities = room.orders[rows, t]
                arrivals = t + lead[rows]
                lines[rows, arrivals] = own.k * (quantities > 0)
                charges[g, arrivals[quantities > 0].min()] += own.bill(quantities)
                orders[g, arrivals[quantities > 0].min()] += 1
        charges, orders, lines = charges[:, :length], orders[:, :length], lines[:, :length]
        closing, short, demand = room.closing * judged, room.short * judged, self.demand * judged
        costs = {
            "supplier_charges": charges.sum(axis=0),
            "order_lines": lines.sum(axis=0),
            "holding": problem.h @ closing.clip(min=0),
            "shortage": problem.b @ (-closing).clip(min=0) + problem.lost_sale_costs @ short,
        }
        others = {
            "smoothed_cost": _smoothed(charges) + _smoothed(lines) + costs["holding"] + costs["shortage"],
            "orders": orders.sum(axis=0).astype(int),
            "stock": closing.clip(min=0).sum(axis=0),
            "demand": demand.sum(axis=0),
            "served": (demand - short).sum(axis=0),
            "item_periods": judged.sum(axis=0),
            "in_stock": (judged & (short == 0) & (closing >= 0)).sum(axis=0),
        }
        return pd.DataFrame({"cost": sum(costs.values())} | costs | others, pd.Index(self.periods, name="period"))

    def _column(self, policy: str, name: str) -> Floats:
        return self.by_period[name][self.by_period["policy"] == policy].to_numpy(float)

    @cached_property
    def blocks(self) -> int:
        """How many blocks of consecutive periods the intervals come from."""
        cycle = np.median([interval for interval in self.intervals.values() if interval] or [1])
        return count_blocks(len(self._column(OURS, "cost")), float(cycle))

    @cached_property
    def by_policy(self) -> pd.DataFrame:
        """A row for each policy: its cost, fill rate and in-stock rate with their 95% intervals, and the parts."""
        rows = []
        for name in self.stockrooms:
            cost = self._column(name, "smoothed_cost")
            row: dict[str, Any] = {"policy": name}
            row |= _spread("cost", ratio(cost, np.full(len(cost), 1 / len(cost)), self.blocks), np.inf)
            for measure, (top, bottom) in SHARES.items():
                row |= _spread(measure, ratio(self._column(name, top), self._column(name, bottom), self.blocks), 1)
            row |= {part: self._column(name, part).sum() for part in PARTS}
            row |= {"orders": int(self._column(name, "orders").sum()), "mean_stock": self._column(name, "stock").mean()}
            rows.append(row)
        return pd.DataFrame(rows)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """``jrp order`` less each rival, paired by period. A difference in cost is a share of the rival's cost."""
        rows = []
        for rival in (name for name in self.stockrooms if name != OURS):
            for measure, (top, bottom) in {"cost": ("smoothed_cost", "smoothed_cost"), **SHARES}.items():
                lead = self._column(OURS, top) - self._column(rival, top)
                found = ratio(lead, self._column(rival, bottom), self.blocks)
                clear = found.low > 1e-12 or found.high < -1e-12
                rows.append((rival, measure, *np.clip(found, -1, None), not clear))
        return pd.DataFrame(rows, columns=["rival", "measure", "difference", "low", "high", "within_noise"])

    @cached_property
    def targets(self) -> pd.DataFrame:
        """For the items that have a service target: what was asked for on average, and what each policy delivered."""
        rows, first = [], self.problem.lead_times.min()
        for measure, tally in ("fill_rate", self._units_served), ("service_level", self._timely_deliveries):
            asked = attribute(self.problem.items, measure, 0)[:, None]
            counts = self.judged & (asked > 0)
            if not (weight := counts * (self.demand if measure == "fill_rate" else 1.0)).any():
                continue
            target = (asked * weight).sum() / weight.sum()
            for name, room in self.stockrooms.items():
                met, cases = ((cells * counts).sum(axis=0)[first:] for cells in tally(room))
                rows.append((measure, name, target, *np.clip(ratio(met, cases, self.blocks), 0, 1)))
        return pd.DataFrame(rows, columns=["measure", "policy", "target", "achieved", "low", "high"])

    def _units_served(self, room: Stockroom) -> tuple[Floats, Floats]:
        return self.demand - room.short, self.demand

    def _timely_deliveries(self, room: Stockroom) -> tuple[Floats, Floats]:
        """In each period, whether the delivery at the start of the next finds no shortage, and whether there is one."""
        delivered = np.pad(room.arrivals, ((0, 0), (0, 1)))[:, 1 : len(self.periods) + 1] > 0
        return (delivered & (room.short == 0) & (room.closing >= 0)).astype(float), delivered.astype(float)

    def running_savings(self) -> pd.DataFrame:
        """A column for each rival: how much more than ``jrp order`` it had cost by the end of each period."""
        costs = self.by_period.pivot_table("smoothed_cost", "period", "policy", sort=False)
        return costs.drop(columns=OURS).sub(costs[OURS], axis=0).cumsum()

    def verdicts(self) -> list[str]:
        """The comparison in words."""
        found: dict[Any, Any] = self.differences.set_index(["rival", "measure"]).to_dict("index")
        measures = ["fill_rate", *(["in_stock_rate"] if "service_level" in set(self.targets["measure"]) else [])]
        sentences = []
        for rival in self.differences["rival"].unique():
            service = (service_in_words(measure, **found[rival, measure]) for measure in measures)
            sentences.append(" ".join([cost_in_words(rival, **found[rival, "cost"]), *service]))
        if targeted := sum(item.has_target for item in self.problem.items):
            whose = "The items have" if targeted == self.problem.n_items else f"{targeted:,} of the items have"
            sentences.append(
                f"{whose} a service target, so their cost has no part for shortages, and a policy can look cheap by "
                "serving less. Compare service as well as cost."
            )
        for measure, rows in self.targets.groupby("measure", sort=False):
            delivered = ", ".join(rows["policy"] + " " + rows.apply(_achieved, axis=1))
            asked = f"{str(measure).replace('_', ' ')} of {rows['target'].iloc[0]:.1%}"
            asked += " (the share of deliveries that find no backlog)" if measure == "service_level" else ""
            sentences.append(f"Against a target {asked}, those items got: {delivered}.")
        if self.blocks < FEWEST_BLOCKS:
            sentences.append(
                f"The replay is too short for intervals, which need {FEWEST_BLOCKS} blocks of three periods and an "
                "order cycle or more. Any of these differences may be luck: replay more periods."
            )
        return sentences

    def summary(self) -> str:
        """The table and the verdicts, as the command prints them."""
        head = f"Replayed {count(len(self.periods), 'period')}, {self.periods[0]} to {self.periods[-1]}."
        lines = [head + (" In brackets are 95% intervals." if self.blocks >= FEWEST_BLOCKS else "")]
        return "\n".join([*lines, self.in_words().to_string(), "", *self.verdicts()])

    def in_words(self) -> pd.DataFrame:
        """The main figures of ``by_policy`` as text, each with its interval."""
        table = self.by_policy.set_index("policy").rename_axis(None)
        money = ",.0f" if table["cost"].min() >= 1000 else ",.2f"
        columns = {
            measure_in_words(name): [
                with_interval(style, *row) for row in table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            ]
            for name, style in {"cost": money, "fill_rate": ".1%", "in_stock_rate": ".1%"}.items()
        }
        return pd.DataFrame(columns, table.index).assign(orders=table["orders"])

    def __repr__(self) -> str:
        return "\n".join([*(f"warning: {warning}" for warning in self.warnings), self.summary()])


def _achieved(row: pd.Series) -> str:
    share, low, high = row[["achieved", "low", "high"]]
    return "no delivery to judge" if np.isnan(share) else with_interval(".1%", share, low, high)


def _smoothed(bills: Floats) -> Floats:
    """Spread each bill evenly until the next one in its row, and add up the rows.

    The total stays, but which side of a block's edge an order fell on no longer looks like noise.

    >>> _smoothed(np.array([[0.0, 6, 0, 0, 4, 0]])).tolist()
    [0.0, 2.0, 2.0, 2.0, 2.0, 2.0]
    """
    total = np.zeros(bills.shape[1])
    for row in bills[bills.any(axis=1)]:
        dates = np.flatnonzero(row)
        lengths = np.diff(dates, append=len(row))
        total[dates[0] :] += np.repeat(row[dates] / lengths, lengths)
    return total


def _spread(name: str, estimate: Estimate, most: float) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), np.clip(estimate, 0, most).tolist(), strict=True))
