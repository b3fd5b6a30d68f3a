"""The sizes past which a problem is refused."""

from jrp_lib.errors import LimitError

MAX_ITEMS = 50_000
MAX_PERIODS = 1_000
MAX_ITEM_PERIODS = 2_000_000
MAX_QUANTITY = 1e9
"""Units in one period's mean or standard deviation."""
MAX_AMOUNT = 1e12
"""Any cost or stock level."""
MAX_CYCLES = 40_000_000
"""Cycle costs held at once, N T (T + 1) / 2: 29,000 items over 52 periods, or 590 over 365."""
MAX_STATES = 30_000_000
"""States of the dynamic program, summed over periods."""
MAX_ARCS = 1_500_000
"""Arcs in the shortest-path MILP, N T (T + 1) / 2: 1,000 items over 52 periods."""
MAX_ADAPTIVE_ITEM_PERIODS = 260_000
"""Item-periods of the adaptive policy, whose tables take about 5 kB each: 5,000 items over 52 periods."""


def check_size(n_items: int, n_periods: int) -> None:
    """Refuse a problem that is too large to hold."""
    for count, limit, what, remedy in (
        (n_items, MAX_ITEMS, "items", "Plan each supplier or product group apart."),
        (n_periods, MAX_PERIODS, "periods", "Use longer periods or a shorter horizon."),
        (n_items * n_periods, MAX_ITEM_PERIODS, "item-periods", "Use fewer items, or fewer and longer periods."),
    ):
        if count > limit:
            raise LimitError(f"{count:,} {what} is over the limit of {limit:,}. {remedy}")
