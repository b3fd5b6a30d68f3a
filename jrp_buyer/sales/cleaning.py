"""Tests for the periods of a history that are not ordinary demand. Arrays are (items, periods), NaN where unknown."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from jrp_lib.distributions import Floats

Mask = NDArray[np.bool_]

RARE_CLOSURE = 0.06
"""The largest share of periods that holidays explain."""
LAUNCH_CHANCE = 0.002
WILD_SPREADS = 6
WILD_FACTOR = 5
"""A wild sale is this many standard deviations high on a log scale, and this many times the item's large sales."""
JUST_BEGUN = 4
"""Periods."""


def habitual(empty: Mask, season: int) -> Mask:
    """Of the periods that are ``empty``, those in a slot of the season that nearly always is, such as Sundays."""
    slot = np.arange(len(empty)) % season
    seen = np.bincount(slot)
    return empty & ((np.bincount(slot, empty) >= 0.8 * seen) & (seen >= 2) & (season > 1))[slot]


def gaps(absent: Mask, season: int) -> Mask:
    """Periods with no row at all, unless habit explains that, or chance: a few slow items, or few days with orders."""
    empty = np.asarray(absent.all(axis=0))
    open_periods = np.flatnonzero(~habitual(empty, season))
    silent, found = empty[open_periods], np.zeros(len(empty), dtype=bool)
    if not silent.any():
        return found
    by_chance = absent[:, open_periods].mean(axis=1).prod() > 0.1 * silent.mean()
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        others = max(len(silent) - (stop - start), 1)
        rate = (silent.sum() - (stop - start)) / others
        too_long = len(silent) * ((rate * others + 1) / (others + 2)) ** (stop - start) < 0.001
        found[open_periods[start:stop]] = too_long or (rate <= RARE_CLOSURE and not by_chance)
    return found


def trading(demand: Floats, daily: bool) -> Mask:
    """The periods in which a sale was possible: all but the weekdays that never have one."""
    weekday = np.arange(demand.shape[1]) % (7 if daily else 1)
    return (np.bincount(weekday, (demand > 0).any(axis=0)) > 0)[weekday]


def before_launch(demand: Floats, absent: Mask, is_open: Mask) -> Mask:
    """The periods before an item's first sale, where chance would hardly put all its sales so late."""
    sold = demand > 0
    telling = ~np.isnan(demand) & is_open
    before = ~np.logical_or.accumulate(sold, axis=1)
    sales, since, silence = sold.sum(axis=1), (telling & ~before).sum(axis=1), (telling & before).sum(axis=1)
    total = since + silence
    chance = np.exp(gammaln(since + 1) - gammaln(since - sales + 1) - gammaln(total + 1) + gammaln(total - sales + 1))
    late = np.where(sales == since, (sales >= 2) & (chance < 0.02), (sales >= 3) & (chance < LAUNCH_CHANCE))
    if (older := since >= 8).any() and (sales[older] / since[older]).mean() > 0.9:  # here, what sells goes on selling
        late |= (sales == since) & (sales > 0) & (silence >= 4)
    unlisted = np.logical_and.accumulate(absent, axis=1)  # no row at all says more than a row of 0
    unlikely = (1 - (sales + 1) / (since + 2)) ** (unlisted & telling).sum(axis=1) < 0.01
    return (before & late[:, None]) | (unlisted & (unlikely & (sales >= 3))[:, None])


def closing_silence(demand: Floats, is_open: Mask) -> NDArray[np.int64]:
    """How many periods ago each item last sold, if its earlier sales make so long a silence implausible; else 0."""
    sold = demand > 0
    zero = (demand == 0) & is_open
    after = ~np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]
    run, zeros, sales = (zero & after).sum(axis=1), (zero & ~after).sum(axis=1), sold.sum(axis=1)
    chance = ((zeros + 0.5) / (zeros + sales + 1)) ** run
    odd = np.flatnonzero((chance < 0.001) & (sales >= 4))
    counted = (zero[odd] & ~after[odd]).cumsum(axis=1)
    longest = (counted - np.maximum.accumulate(counted * sold[odd], axis=1)).max(axis=1, initial=0)
    odd = odd[run[odd] > 2 * longest]  # real zeros come in runs, as out of season
    silence = np.zeros(len(demand), dtype=np.int64)
    silence[odd] = after[odd].sum(axis=1)
    return silence


def wild_sales(demand: Floats, year: int) -> tuple[list[tuple[int, int]], Mask]:
    """Lone sales far beyond both the item's own and what the panel's tails allow: the item and period of each.

    Promotions and large orders are demand that stock must cover, so whatever recurs or lasts is left alone. The mask
    has the items for which that has only just begun. ``year`` is the number of periods in one, or 0.
    """
    counts, jumped = (demand > 0).sum(axis=1), np.zeros(len(demand), dtype=bool)
    if not len(rows := np.flatnonzero(counts >= 3)):
        return [], jumped
    sizes, counts = np.sort(np.where(demand[rows] > 0, demand[rows], np.inf), axis=1), counts[rows]
    usual, large, largest = (sizes[np.arange(len(rows)), (q * (counts - 1)).astype(int)] for q in (0.5, 0.9, 1.0))
    if not (largest > WILD_FACTOR * large).any():
        return [], jumped
    ratios = (sizes / usual[:, None])[np.isfinite(sizes)]
    spread = np.maximum(np.log(large / usual) / 1.28, np.log(np.quantile(ratios, 0.975, method="lower")) / 1.96)
    spread *= 1 + 4 / len(ratios)
    factor = WILD_FACTOR ** np.maximum(5 / (counts - 1), 1)  # under five other sales say less about what is usual
    limits = np.maximum(usual * np.exp(WILD_SPREADS * spread), factor * large)
    found = []
    for n in np.flatnonzero(largest > limits):
        own = np.nan_to_num(demand[rows[n]])
        for t in np.flatnonzero(own > limits[n]):
            alike = np.flatnonzero(own > max(own[t] / WILD_FACTOR, 2 * large[n]))
            apart = np.abs(alike[alike != t] - t)
            yearly = year > 0 and (np.minimum(apart % year, -apart % year) <= year // 50).any()
            if len(apart) <= 1 and not (apart == 1).any() and not yearly:
                found.append((int(rows[n]), int(t)))
            elif alike[0] >= len(own) - JUST_BEGUN:
                jumped[rows[n]] = True
    return found, jumped


def closing_blank(demand: Floats, is_open: Mask, lag: int, year: int) -> NDArray[np.int64]:
    """The open periods at the end in which nothing at all sold, if that is unheard of: often a pivot table's next ones.

    Where one or two items stop for longer than a period, they may as well be sold out: see ``closing_silence``.
    """
    sold = demand > 0
    after = ~np.logical_or.accumulate(sold[:, ::-1].any(axis=0))[::-1]
    blank = np.flatnonzero(after & is_open & ~np.isnan(demand).all(axis=0))
    if len(blank) == 0 or after.sum() >= (year or 52):
        return blank[:0]
    if len(blank) > 1 and sold[:, : blank[0]][:, -4 * lag :].any(axis=1).sum() < 3:
        return blank[:0]
    return blank if unfinished_share(demand[:, : blank[0] + 1], lag, year) == 0 else blank[:0]


def unfinished_share(demand: Floats, lag: int, year: int) -> float | None:
    """The last period's sales as a share of the usual, if they fell across the panel as they never did before.

    The usual is that of the four periods before, ``lag`` apart: 7 compares a day with the same weekday. A period
    without any sale may have come before, as rarely as a holiday.
    """
    demand = demand[:, -(2 * year or 104) - 4 * lag - 1 :]
    if (length := demand.shape[1] - 4 * lag) < 4:
        return None
    earlier = np.array([demand[:, n * lag :][:, :length] for n in range(4)])
    usual, actual = np.nansum(earlier, axis=0) / np.maximum((~np.isnan(earlier)).sum(axis=0), 1), demand[:, -length:]
    usual = np.where(np.isnan(actual), 0, usual)
    expected = usual.sum(axis=0)
    shares = np.divide(np.nansum(actual * (usual > 0), axis=0), expected, np.full(length, np.nan), where=expected > 0)
    share, past = shares[-1], shares[:-1][shares[:-1] > 0]
    if not share < 0.7 or len(past) < 3 or expected[-1] * (1 - share) < 4 * np.sqrt(expected[-1]):
        return None
    a_year_ago = shares[max(length - 2 - year, 0) : length + 1 - year] if 0 < year < length else shares[:0]
    if (a_year_ago <= 1.5 * share).any():
        return None
    if share == 0:
        return 0.0 if (shares[:-1] == 0).sum() <= RARE_CLOSURE * len(past) else None
    typical = np.median(np.log(past))
    noise = np.quantile(np.abs(np.log(past) - typical), 0.9) / 1.64 * (1 + 5 / len(past))  # few errors may be luck
    latest = usual[:, -1]
    regular = latest >= min(5, np.quantile(latest[latest > 0], 0.5, method="lower"))
    fell = actual[regular, -1] < 0.85 * latest[regular]
    if np.log(share) > typical - 4 * noise or fell.sum() < 0.75 * len(fell):
        return None
    return float(share)
