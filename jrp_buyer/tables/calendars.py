"""The periods of a problem: when they are, how long they last, and which of them a cell means."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from jrp_buyer.tables.periods import Period, is_coded_date, is_date, read_column
from jrp_buyer.tables.table import Table

YEAR = 365
DAYS = {"day": 1.0, "week": 7.0, "month": YEAR / 12}
UNDATED = "nothing says how long a period is. Give the periods dates or, to jrp order, pass --period day, week or month"


@dataclass(frozen=True)
class Calendar:
    """``days`` is the mean length of a period, or None if that is not known."""

    labels: list[str]
    periods: list[Period]
    days: float | None
    starts_today: bool = False
    """Whether the user did not choose period 1, so that a date may be before it, or within a period."""
    idle_weekdays: tuple[int, ...] = ()
    """Those on which the buyer does not trade, and so places no order. Monday is 0."""

    def label(self, period: int) -> str | None:
        """The name of a period, counted from 1. Past the last, numbers and dates go on at their own pace.

        >>> Calendar(["Jan-25"], [date(2025, 1, 31)], DAYS["month"]).label(2)
        '2025-02-28'
        """
        if (later := period - len(self.periods)) <= 0:
            return self.labels[period - 1]
        if not isinstance(last := self.periods[-1], date):
            return str(last + later)
        if self.days is None or later * self.days > 100 * YEAR:
            return None
        if self.days < 7 and self.days % 1:
            used = {day.weekday() for day in self.periods if isinstance(day, date)}
            return str(np.busday_offset(last, later, weekmask=[day in used for day in range(7)]))
        if self.days % 1 == 0 and self.days != YEAR:
            return str(last + timedelta(later * self.days))
        month_ends = all(pd.Timestamp(day).is_month_end for day in self.periods)
        day = pd.Timestamp(last) + pd.DateOffset(months=round(later * self.days / DAYS["month"]))
        return str((day + pd.offsets.MonthEnd(0) if month_ends else day).date())


def days_in_period(periods: Sequence[Period]) -> float | None:
    """The mean length of consecutive periods. Where some weekdays are left out, the others share the week.

    >>> days_in_period([date(2025, 1, day) for day in (6, 7, 8, 9, 10, 13)]), days_in_period([1, 2])
    (1.4, None)
    """
    if len(dates := [period for period in periods if isinstance(period, date)]) < 2:
        return None
    gaps = np.diff([day.toordinal() for day in dates])
    if gaps.min() < gaps.max() and gaps.min() < 7:
        return 7 / len({day.weekday() for day in dates})
    if gaps.min() >= 28 and (gaps.min() < gaps.max() or dates[0].day == dates[1].day):
        return round(gaps.mean() / DAYS["month"]) * DAYS["month"]
    return float(gaps[0])


def describe_length(days: float) -> str:
    return next((f"a {name}" for name, length in DAYS.items() if length == days), f"{days:.3g} days")


def locate(table: Table, column: int, labels: list[str], periods: list[Period]) -> list[tuple[int, bool]]:
    """For each cell, the number of the first period at or after it, and whether it is that period exactly."""
    numbers = {label: t for t, label in enumerate(labels, 1)}
    found = [(numbers.get(text, 0), True) for text in table.names(column)]
    unmatched = np.array([not period for period, _ in found], dtype=bool)
    dated = table.test(column, lambda cell: is_date(cell) or is_coded_date(cell))
    for rest in filter(len, map(np.flatnonzero, (unmatched & dated, unmatched & ~dated))):
        codes, values = read_column(replace(table, codes=table.codes[rest], rows=table.rows[rest]), column)
        if isinstance(values[0], date) and not isinstance(periods[0], date):
            raise table.error("this is a date, but the demand's periods are numbered. Give a number.", rest[0], column)
        for row, code in zip(rest, codes, strict=True):
            value = values[code]
            found[row] = (
                (value, True) if isinstance(value, int) else (bisect_left(periods, value) + 1, value in periods)
            )
    return found
