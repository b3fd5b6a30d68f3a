"""Periods as people write them: numbers, or dates in the common spellings."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd
from dateutil import parser

from jrp_buyer.tables.options import option
from jrp_buyer.tables.table import Table, first_rows
from jrp_buyer.tables.text import Cell, as_text, count, key, quote
from jrp_lib.errors import InputError

Period = int | date
Fail = Callable[[str, int], InputError]
"""Makes the error for a message about the cell with this index."""

_ZONE = r"(?:\s*(?:[A-Z]{1,5}|[A-Z]+/[A-Z_/]+))?(?:\s*[+-]\d\d?(?::?\d\d)?)?(?:\s*[(\[][^)\]]*[)\]]|\s+[A-Z]{3,5})?"
_TIME = re.compile(rf"(?:T|,?\s+(?:at\s+)?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?{_ZONE}$", re.I)
_DAY_COUNT = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")  # a spreadsheet's, from 1954 to 2091
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)([0-5]\d)")
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?[.,]? +", re.I)
_MONTH_YEAR = re.compile(r"([a-z]{3})-(\d\d)", re.I)  # Excel's Jan-25
_NUMBERED = re.compile(r"(?:period|week|wk|day|month|[pwdmt])?[ _.]*(\d{1,4})(?:[.,]0+)?", re.I)
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})")
_MONTHS = parser.parserinfo()
_YEARS = range(1900, 2200)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_periods(table: Table, cells: np.ndarray, fail: Fail) -> tuple[np.ndarray, list[Period]]:
    """The distinct periods in order, all numbers or all dates, and the index of each cell's period among them."""
    codes, texts = days_of(cells)
    texts = _spelt_out(table, texts)

    def refuse(message: str, text: int) -> InputError:
        index = int(np.argmax(codes == text))
        return fail(f"{quote(cells[index])} {message}" if texts[text] else "the cell is empty. Give the period.", index)

    options = [_readings(text) for text in texts]
    for text, found in enumerate(options):
        if not found:
            raise refuse("is not a period. Write 1, 2, 3, ... or full dates such as 2025-01-31.", text)
        if isinstance(next(iter(found.values())), int) != isinstance(next(iter(options[0].values())), int):
            raise refuse(f"is not of the same kind as {texts[0]!r}. Use only dates or only numbers.", text)
    short = {text: match for text, cell in enumerate(texts) if (match := _MONTH_YEAR.fullmatch(cell))}
    months, years = {match[1] for match in short.values()}, [int(match[2]) for match in short.values()]
    if short and max(years) <= 31 and max(years) - min(years) >= len(months):
        raise refuse("may give a day or a year. Write full dates such as 2025-01-31.", min(short))
    order = _date_order(table, list(texts), options, refuse)
    values = [found[order] for found in options]
    periods = sorted(set(values))
    position = {period: index for index, period in enumerate(periods)}
    return np.array([position[value] for value in values], dtype=int)[codes], periods


def read_column(table: Table, column: int) -> tuple[np.ndarray, list[Period]]:
    """``read_periods`` for a column."""
    rows, cells = table.distinct(column)
    codes, periods = read_periods(
        table, cells, lambda text, cell: table.error(text, int(np.argmax(rows == cell)), column)
    )
    return codes[rows], periods


def days_of(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The distinct texts of cells without their time of day, and each cell's index among them."""
    # Timestamps that agree up to the hour are on the same day, so only one of them needs to be read.
    hours = [cell[: cell.find(":") + 1] or cell if isinstance(cell, str) else _day(cell) for cell in cells]
    alike = pd.factorize(np.array(hours, dtype=object))[0]
    codes, texts = pd.factorize(np.array([_without_time(cell) for cell in cells[first_rows(alike)]], dtype=object))
    return codes[alike], list(texts)


def _day(cell: Cell) -> date | Cell:
    return cell.date() if isinstance(cell, datetime) else cell


def is_coded_date(cell: Cell) -> bool:
    """Whether a number could be a date, such as 45663 or 202501. Only its column's role can tell."""
    return any(pattern.fullmatch(as_text(cell)) for pattern in (_DAY_COUNT, _YEAR_AND_NUMBER))


def _spelt_out(table: Table, texts: list[str]) -> list[str]:
    """Turn a spreadsheet's day counts, and months or weeks written as 202501, into dates."""
    if all(parts := [_YEAR_AND_NUMBER.fullmatch(text) for text in texts]):
        pairs = [match.groups() for match in parts if match]
        weeks = max(int(number) for _, number in pairs) > 12 or "week" in " ".join(map(key, table.header))
        table.note(f"read {texts[0]!r} and the like as a year and a {'week' if weeks else 'month'}.")
        return [f"{year}-{'W' * weeks}{number}" for year, number in pairs]
    counts = {text: match[1] for text in texts if (match := _DAY_COUNT.fullmatch(text))}
    days = {text: str(table.epoch + timedelta(int(number))) for text, number in counts.items()}
    for text in list(days)[:1]:
        table.note(f"read {text!r} and the like as a spreadsheet's day counts: it is {days[text]}.")
    return [days.get(text, text) for text in texts]


def is_period(cell: Cell) -> bool:
    return bool(_readings(_without_time(cell)))


def is_date(cell: Cell) -> bool:
    return any(isinstance(period, date) for period in _readings(_without_time(cell)).values())


def part_number(cell: Cell) -> int | None:
    """The number in a part of a date, such as 3, W03, Q1 or FY2025."""
    match = re.fullmatch(r"[^\W\d]{0,7}[ _.-]?(\d{1,4})(?:[.,]0+)?", as_text(cell))
    return int(match[1]) if match else None


def month_number(cell: Cell) -> int:
    """1 for Jan or January and so on, and 0 for anything else."""
    return _MONTHS.month(as_text(cell).removesuffix(".")) or 0


@lru_cache(maxsize=2**14, typed=True)
def _without_time(cell: Cell) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", as_text(cell)))


@lru_cache(maxsize=2**14)
def _readings(text: str) -> dict[str, Period]:
    """What a text means under each order of day, month and year in which it means anything."""
    if numbered := _NUMBERED.fullmatch(text):
        return dict.fromkeys(_ORDERS, int(numbered[1]))
    found: dict[str, Period] = {}
    if match := _DAY_OR_MONTH_FIRST.fullmatch(text):
        for order in _ORDERS:
            part = dict(zip(order, match.group(1, 3, 4), strict=True))
            with suppress(ValueError):
                year = "%Y" if len(part["y"]) == 4 else "%y"
                day = datetime.strptime("{y} {m} {d}".format(**part), f"{year} %m %d").date()
                found |= {order: day} if day.year in _YEARS else {}
        return found
    with suppress(ValueError, ArithmeticError):
        if (day := _unambiguous_date(text)).year in _YEARS:
            return dict.fromkeys(_ORDERS, day)
    return found


def _unambiguous_date(text: str) -> date:
    """A date that starts with its year or names its month. A week, month or quarter stands for its first day."""
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        return date(*(int(part) for part in match.groups() if part))
    if match := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)", text, re.I):
        return date.fromisocalendar(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"W(?:eek)? ?(\d\d?)[-/, ]+(\d{4})", text, re.I):
        return date.fromisocalendar(int(match[2]), int(match[1]), 1)
    if match := re.fullmatch(r"Q([1-4])[-/ ]?(\d{4})", text, re.I):
        return date(int(match[2]), 3 * int(match[1]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text, re.I):
        return date(int(match[1]), 3 * int(match[2]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})[-/M](\d\d?)", text):
        return date(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return date(int(match[2]), int(match[1]), 1)
    if match := _MONTH_YEAR.fullmatch(text):
        return date(datetime.strptime(match[2], "%y").year, month_number(match[1]), 1)
    if len(text) > 40 or ":" in text or not re.search("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text, re.I):
        raise ValueError(text)
    year_first = re.fullmatch(r"\d{4}\W.*", text) is not None
    return parser.parse(text, default=datetime(1, 1, 1), dayfirst=not year_first, ignoretz=True).date()


def _date_order(table: Table, texts: Sequence[str], options: list[dict[str, Period]], refuse: Fail) -> str:
    """The order that the user chose, or the only one that fits all the dates."""
    orders = [table.options.date_order] if table.options.date_order else list(_ORDERS)
    for text, found in enumerate(options):
        if not (fitting := [order for order in orders if order in found]):
            source = "as asked" if table.options.date_order else "like the dates before it"
            raise refuse(f"is not a date with the {_ORDERS[orders[0]]}, {source}. Write all as 2025-01-31.", text)
        orders = fitting

    def years(order: str) -> int:
        return len({getattr(found[order], "year", 0) for found in options})

    if "ymd" in orders[1:] and years("ymd") > years(orders[0]):  # 13/01/25, 20/01/25 are not years apart
        orders.remove("ymd")
    for text, found in enumerate(options):
        if len({found[order] for order in orders}) > 1:
            if orders == ["dmy", "mdy"] and "." in texts[text]:
                table.note(f"read dotted dates day first: {texts[text]!r} is {found['dmy']}.")
                break
            meanings = " or ".join(f"{found[order]} ({_ORDERS[order]})" for order in orders)
            raise refuse(f"is ambiguous: it may be {meanings}. Choose with {option('date_order', *orders)}.", text)
    return orders[0]


def describe_periods(periods: list[Period]) -> str:
    """How many periods there are, how long and when.

    >>> describe_periods([date(2025, 1, 6), date(2025, 1, 13)])
    '2 weeks, 2025-01-06 to 2025-01-13'
    """
    gaps = [(b - a).days for a, b in pairwise(periods) if isinstance(a, date) and isinstance(b, date)]
    names = {1: "day", 7: "week", **dict.fromkeys(range(28, 32), "month"), **dict.fromkeys(range(89, 93), "quarter")}
    noun = names.get(min(gaps), "period") if gaps and set(gaps) != {28} else "period"
    return f"{count(len(periods), noun)}, {periods[0]} to {periods[-1]}"


def check_consecutive(table: Table, periods: list[Period], fail: Fail) -> None:
    """Refuse periods with a gap: lead times and holding costs count periods, so none may be left out."""
    remedy = "Give every period, with 0 where there is no demand."
    if isinstance(periods[0], int):
        for index, period in enumerate(periods):
            if period != index + 1:
                cause = f"period {index + 1} is missing" if period else "there is a period 0"
                if index == 0:
                    remedy = "Renumber them so that the coming period is 1, or use dates."
                raise fail(f"{cause}. Numbered periods run 1, 2, 3, ... {remedy}", index)
        return
    days = np.array(periods, dtype="datetime64[D]")
    steps, month_steps = np.diff(days).astype(int), np.diff(days.astype("datetime64[M]")).astype(int)
    if len(days) > 1 and steps.min() >= 28 and len(set(steps)) > 1:
        steps = month_steps
    if len(set(steps)) <= 1:
        return
    given = pd.DatetimeIndex(days)
    skipped = pd.date_range(days[0], days[-1]).difference(given)
    each_week = len(skipped) + len(days) >= 14 or skipped.day_of_week.min() >= 5
    if steps.min() < 7 and each_week and not set(skipped.day_of_week) & set(given.day_of_week):
        weekdays = ", ".join(skipped.day_name().unique())
        table.note(f"no period falls on {weekdays}, so lead times and holding costs count only the other days.")
        return
    gap = int(np.argmax(steps > steps.min()))
    raise fail(f"the dates are unevenly spaced: {periods[gap + 1]} follows {periods[gap]}. {remedy}", gap + 1)
