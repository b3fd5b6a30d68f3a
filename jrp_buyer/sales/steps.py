"""The length of a history's periods, and the period of each date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.sales.trading_days import idle_weekdays, next_trading_day, weekdays
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.text import listing
from jrp_lib.errors import InputError

MIN_HISTORY = 4

Step = tuple[int, str]
"""The length of a period: so many "days" or "months", or ``NUMBERED`` where the history has no dates."""
NUMBERED: Step = (1, "numbers")
STEPS: dict[str, Step] = {"day": (1, "days"), "week": (7, "days"), "month": (1, "months")}


@dataclass(frozen=True)
class Placement:
    """Where a history's records fall among its whole periods. The arrays have an entry for each part of a record."""

    step: Step
    start: np.datetime64 | int
    length: int
    span: str
    record: NDArray[np.int64] | slice
    period: NDArray[np.int64]
    day: NDArray[np.int64]
    """From the start of its period, where days were summed; else 0."""
    lengths: NDArray[np.int64]
    """The days that were summed to each period; else 1."""
    parts: int = 1
    """A week that is shared between months has 7."""
    today: np.datetime64 | None = None


def place_in_periods(dates: np.ndarray, period: str | None, up_to_date: bool, findings: Findings) -> Placement:
    """The periods of records with these dates or numbers. The other arguments are those of ``tabulate``."""
    if dates.dtype.kind in "iuf":
        if period is not None:
            raise InputError(f"The history's periods are numbers, so they cannot be summed to {period}s.", "period")
        return _as_they_are(dates.astype(np.int64), NUMBERED, findings)
    days = dates.astype("datetime64[D]")
    if period != "day":
        days = _regular(days, findings.warnings)
    spacing = _spacing_of(_distinct(days))
    step = STEPS[period] if period else spacing
    if step == spacing:
        return _as_they_are(_period_starts(days, step, None), step, findings)
    if spacing == STEPS["day"]:
        return _summed(days, step, 1, up_to_date, findings)
    if (spacing, step) != (STEPS["week"], STEPS["month"]):
        raise InputError(
            f"The history has one date every {describe(spacing)}, so it cannot be summed to {period}s. "
            "Leave the period out, or export single days.",
            "period",
        )
    findings.notes.append("Weeks straddle months: each week's sales are spread evenly over the 7 days from its date.")
    return _summed((days[:, None] + np.arange(7)).ravel(), step, 7, up_to_date, findings)


def _as_they_are(when: np.ndarray, step: Step, findings: Findings) -> Placement:
    start, last = when.min(), when.max()
    period = (when - start).astype(np.int64) // step[0]
    length = int(period.max()) + 1
    _warn_of_a_stray_date(when, findings)
    day, lengths = np.broadcast_to(0, len(when)), np.broadcast_to(1, length)
    return Placement(step, start, length, f"{start} to {last}", slice(None), period, day, lengths)


def _summed(days: NDArray[np.datetime64], step: Step, parts: int, up_to_date: bool, findings: Findings) -> Placement:
    tomorrow, weekday = next_trading_day(days.max() + 1, idle_weekdays(_distinct(days))), 0
    if up_to_date and step == STEPS["week"] and _trading_days(days, tomorrow, tomorrow + -int(weekdays(tomorrow)) % 7):
        weekday = int(weekdays(tomorrow))
        findings.notes.append(f"The history ends on {days.max()}, so its weeks are counted back from {tomorrow}.")
    when = _period_starts(days, step, weekday)
    start, last = _whole_periods(days, when.min(), when.max(), step, findings.notes)
    length = int((last - start).astype(np.int64)) // step[0] + 1
    _warn_of_a_stray_date(days, findings)
    kept = np.flatnonzero((when >= start) & (when <= last))
    period, day = (when[kept] - start).astype(np.int64) // step[0], (days - when)[kept].astype(np.int64)
    lengths = np.diff((start + step[0] * np.arange(length + 1)).astype("datetime64[D]")).astype(np.int64)
    span, today = f"{when.min()} to {when.max()}", tomorrow if last < when.max() else None
    return Placement(step, start, length, span, kept // parts, period, day, lengths, parts, today)


def _distinct(when: np.ndarray) -> np.ndarray:
    return np.sort(pd.unique(when.view(np.int64))).view(when.dtype)


def _warn_of_a_stray_date(when: np.ndarray, findings: Findings) -> None:
    """A slip into the future does most harm, since the last date sets the day that the order is for."""
    if len(dates := _distinct(when)) <= 2 * MIN_HISTORY:
        return
    silence = np.diff(dates)
    before, after = dates[silence.argmax() :][:2]
    gap, later = f"There is no row between {before} and {after}", int((when >= after).sum())
    if later <= max(len(when) / 100, 1) and silence.max() > 2 * np.sort(silence)[-2]:
        findings.warnings.append(
            f"{gap}, and hardly any from then on. Is a date mistyped? The forecast starts after {dates[-1]}."
        )
    elif silence.max() > (dates[-1] - dates[0]) / 2:
        findings.warnings.append(f"{gap}, most of the history. Is a date mistyped?")


def describe(step: Step) -> str:
    named = {known: name for name, known in STEPS.items()} | {NUMBERED: "numbered period"}
    return named.get(step, f"{step[0]} {step[1]}")


def _spacing_of(days: NDArray[np.datetime64]) -> Step:
    """The regular step between distinct, sorted dates. Irregular dates are single days."""
    dates = pd.DatetimeIndex(days)
    monthly = dates.day.nunique() == 1 or dates.is_month_end.all()
    gaps = np.diff(days.astype("datetime64[M]") if monthly else days).astype(int)
    if gaps.size < 2 or np.gcd.reduce(gaps) < np.median(gaps) / 2:
        return STEPS["day"]
    stride = int(np.gcd.reduce(gaps))
    return (stride, "months") if monthly else (stride, "days") if stride % 7 == 0 else STEPS["day"]


def _regular(days: NDArray[np.datetime64], warnings: list[str]) -> NDArray[np.datetime64]:
    """Put the odd date of a weekly or monthly table in its place. Left as it is, it would make every period a day."""
    dates = _distinct(days)
    if len(dates) <= MIN_HISTORY or _spacing_of(dates) != STEPS["day"]:
        return days
    index = np.searchsorted(dates.view(np.int64), days.view(np.int64))
    rows = np.bincount(index)
    gaps, calendar = np.diff(dates).astype(int), pd.DatetimeIndex(dates)
    weekday, day = calendar.day_of_week.to_numpy(), np.where(calendar.is_month_end, 31, calendar.day)
    usual_weekday, usual_day = np.bincount(weekday, rows).argmax(), np.bincount(day, rows).argmax()
    off_week, off_month = weekday != usual_weekday, day != usual_day
    weekly = np.median(gaps) in (7, 14, 28) and min(off_week.mean(), np.mean(gaps % 7 != 0)) <= 0.25
    if weekly or np.average(off_week, weights=rows) <= 0.1:
        noun, odd, moved = "week", off_week, dates + (usual_weekday - weekday + 3) % 7 - 3
    elif np.mean((gaps >= 25) & (gaps <= 35)) >= 0.75 or np.average(off_month, weights=rows) <= 0.1:
        months = (dates + (15 - usual_day)).astype("datetime64[M]")
        noun, odd, moved = "month", off_month, months.astype("datetime64[D]")
    else:
        return days
    if (
        not odd.any()
        or (noun == "week" and (~odd).sum() < MIN_HISTORY)
        or _spacing_of(np.unique(moved)) == STEPS["day"]
    ):
        return days
    warnings.append(
        f"The dates keep to a pattern of {noun}s, except for {listing(dates[odd].astype(str), 5)}: each counts in the "
        f"nearest {noun}. If the rows are single days, pass --period day (in Python, period='day')."
    )
    return moved[index]


def _period_starts(days: NDArray[np.datetime64], step: Step, weekday: int | None) -> NDArray[np.datetime64]:
    """The period of each date. Weeks made of days start on ``weekday``; a weekly export keeps its own."""
    if step[1] == "months":
        return days.astype("datetime64[M]")
    return days if weekday is None else days - (weekdays(days) - weekday) % 7


def _trading_days(days: NDArray[np.datetime64], start: np.datetime64, end: np.datetime64) -> int:
    """How many days from ``start`` up to ``end`` fall on a weekday that is among ``days``."""
    trading = (np.bincount(weekdays(days), minlength=7) > 0).tolist()
    return int(np.busday_count(start.astype("datetime64[D]"), end.astype("datetime64[D]"), weekmask=trading))


def _whole_periods(
    days: NDArray[np.datetime64], first: np.datetime64, last: np.datetime64, step: Step, notes: list[str]
) -> tuple[np.datetime64, np.datetime64]:
    """Drop a first or last period if the export misses one of its trading days, since it would look like a slump."""
    if _trading_days(days, first, days.min()):
        notes.append(f"Partial period: the history starts on {days.min()}, so the period of {first} is left out.")
        first += step[0]
    if _trading_days(days, days.max() + 1, last + step[0]):
        notes.append(
            f"Partial period: the history ends on {days.max()}, so the period of {last} is left out, and is forecast."
        )
        last -= step[0]
    return first, last
