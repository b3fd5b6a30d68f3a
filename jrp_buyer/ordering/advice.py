"""What to order today: the answer of ``jrp order``."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.ordering.decision import Decision, decide
from jrp_buyer.ordering.order_tables import order_lines, supplier_table, when
from jrp_buyer.ordering.passing_peaks import passing_peaks
from jrp_buyer.ordering.prospects import Prospects, prospects_after
from jrp_buyer.ordering.shortfalls import allowed_shortages
from jrp_buyer.ordering.situation import Situation, read_situation
from jrp_buyer.ordering.stockroom import next_open
from jrp_buyer.sales.outlook import Outlook, foresee
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.text import count


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """Today's order, with its reasons. Each table is computed when it is first asked for."""

    situation: Situation
    outlook: Outlook
    decision: Decision
    progress: bool = False

    @cached_property
    def orders(self) -> pd.DataFrame:
        """The content of orders.csv: a row for each item that is ordered."""
        problem = self.situation.problem
        orders = order_lines(problem, self.decision.quantities)
        leads = dict(zip(problem.names, problem.lead_times.tolist(), strict=True))
        return orders.assign(arrival_period=orders["item"].map(lambda name: self.situation.label(leads[name] + 1)))

    @cached_property
    def by_supplier(self) -> pd.DataFrame:
        """A row for each supplier: today's order against the terms, and the likely period of the next."""
        return supplier_table(self.situation.problem, self.decision)

    @property
    def by_item(self) -> pd.DataFrame:
        """A row for each item, ordered or not: its stock, expected sales, cover and risk of running out."""
        return self.prospects.table

    @cached_property
    def prospects(self) -> Prospects:
        return prospects_after(self.situation, self.outlook, self.decision, self.progress)

    @cached_property
    def findings(self) -> Findings:
        shortages = allowed_shortages(self.situation.problem, self.outlook, self.decision)
        peaks = passing_peaks(self.situation, self.outlook, self.decision)
        return self.situation.findings + self.outlook.findings + self.decision.findings + shortages + peaks

    @property
    def warnings(self) -> list[str]:
        """What may make the answer wrong."""
        return self.findings.distinct_warnings()

    @property
    def notes(self) -> list[str]:
        """What the tables were taken to say, and each assumption and routine decision."""
        return self.findings.other_sentences()

    def summary(self) -> str:
        """The order in a sentence or two."""
        problem, orders = self.situation.problem, self.orders
        today, opens = when(problem.periods[0]), next_open(problem.items, 1)
        if (first := opens.min()) > problem.horizon:
            return f"Nothing can be ordered {today}: every item is closed to orders, to the end of the forecast."
        if first > 1:
            return f"Nothing can be ordered {today}: ordering is closed, and opens {when(problem.periods[first - 1])}."
        closed = f" Closed to orders: {count(int((opens > 1).sum()), 'item')}." if opens.max() > 1 else ""
        if orders.empty and self.decision.unfilled.any():
            return f"Nothing is ordered {today}: what is needed waits, because of the supplier's terms.{closed}"
        if orders.empty and self.decision.held_back:
            return f"Nothing is ordered {today}: what is needed comes only in far too large a lot.{closed}"
        if orders.empty:
            return f"Nothing {'that is open ' if closed else ''}needs ordering {today}.{closed}"
        text = f"To order {today}: {len(orders):,} of {count(problem.n_items, 'item')}"
        if (suppliers := len(problem.groups())) > 1:
            text += f" from {orders['supplier'].nunique():,} of {suppliers:,} suppliers"
        if (unpriced := int(np.isnan(orders["value"]).sum())) < len(orders):
            value = round(orders["value"].sum(), 6)
            text += f", worth {value:,.2f}" + (f" ({unpriced:,} without a price)" if unpriced else "")
        return f"{text}.{closed}"

    def __repr__(self) -> str:
        lines = [f"warning: {warning}" for warning in self.warnings] + [self.summary()]
        if not self.orders.empty:
            lines.append(self.orders.dropna(axis=1, how="all").to_string(index=False, max_rows=20, na_rep=""))
        return "\n".join(lines)


def order(
    items: Source,
    history: Source | None = None,
    *,
    demand: Source | None = None,
    joint_cost: float | Mapping[str, float] | None = None,
    suppliers: Source | None = None,
    open_orders: Source | None = None,
    period: str | None = None,
    holding_rate: float | None = None,
    service_level: float | None = None,
    fill_rate: float | None = None,
    progress: bool = False,
    **reading: Any,
) -> Advice:
    """What to order today. Each table is a DataFrame, or the path of a CSV, TSV or xlsx file.

    Args:
        items: a row for each item, with its stock, costs and lead time.
        history: past sales. Today is the first period of trade after its last.
        demand: your own forecast, in place of a history.
        joint_cost: the fixed cost of an order, or a mapping from supplier to that cost.
        suppliers: a row for each supplier, with its ``joint_cost`` and terms.
        open_orders: a row for each line of the purchase orders that were placed, with its item, quantity and due date.
        period: "day", "week" or "month", to sum the sales to. The default is the spacing of their dates.
        holding_rate: the cost of holding stock for a year, as a share of ``unit_cost``.
        service_level: the chance that a delivery finds no backlog, for items without a shortage cost. By default 0.95.
        fill_rate: in its place, the share of demand to serve from stock.
        progress: show long work on standard error.
        reading: how to read the tables, as in ``read_problem``.

    Raises:
        InputError: naming the cause and the remedy.
    """
    costs: dict[str, Any] = {"joint_cost": joint_cost, "suppliers": suppliers, "holding_rate": holding_rate}
    targets: dict[str, Any] = {"service_level": service_level, "fill_rate": fill_rate}
    situation = read_situation(
        items, history, demand=demand, open_orders=open_orders, period=period, **costs, **targets, **reading
    )
    return advise(situation, progress)


def advise(situation: Situation, progress: bool = False) -> Advice:
    outlook = foresee(situation.problem, situation.history)
    return Advice(situation, outlook, decide(situation.problem, outlook, situation.whole, progress), progress)
