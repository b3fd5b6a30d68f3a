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
MAX_JOINT_POSITIONS = 4_000_000
"""Joint positions that ``joint_state`` holds in one period."""
MAX_PERIOD_STATES = 5_000_000
"""States of the dynamic program in one period, which set its working memory."""
MAX_ORDER_TRIALS = 20_000_000_000
"""States times kinds of order that it tries under a supplier's terms, summed over periods: about a minute's work."""
MAX_COEFFICIENTS = 1_000_000
"""In our big-M form of the paper's MILP. Reached near 25 items over 52 periods, far beyond what it can solve."""
MAX_MILP_EFFORT = {2: 720, 3: 8_000}
"""N T² and N T³ for that MILP to end in minutes: 20 items over 6 periods, 7 over 10, 2 over 15, or 1 over 20."""
MAX_NOTEBOOK_CYCLES = 150_000
"""Cycles in a user's tables for notebook 6: 100 items over 52 periods, which take a minute."""
MAX_SEGMENTS = 100
"""Lines in a piecewise bound on a loss function."""
MAX_SCENARIO_SUMS = 20_000_000
"""Scenarios times N T (T + 1) / 2: the sums of demand that the stochastic program is built from."""
MAX_SCENARIO_ROWS = 50_000
"""Its backorder constraints, after equal scenarios are merged."""
MAX_GRID_SIDE = 101
"""Positions along one side of a grid of states for the sigma test."""
MAX_PATTERN = 1_000_000
"""Reviews after which a stationary rule's multiples must repeat."""
MAX_STATIONARY_ITEMS = 100
"""Items in a stationary instance."""
MAX_STATIONARY_UNITS = 20_000
"""Its mean demand over a lead time and an item's own economic order cycle, summed over the items."""


def check_size(n_items: int, n_periods: int) -> None:
    """Refuse a problem that is too large to hold."""
    for count, limit, what, remedy in (
        (n_items, MAX_ITEMS, "items", "Plan each supplier or product group apart."),
        (n_periods, MAX_PERIODS, "periods", "Use longer periods or a shorter horizon."),
        (n_items * n_periods, MAX_ITEM_PERIODS, "item-periods", "Use fewer items, or fewer and longer periods."),
    ):
        if count > limit:
            raise LimitError(f"{count:,} {what} is over the limit of {limit:,}. {remedy}")
