"""From a sales history to the demand table that a problem is read from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.sales.history import NUMBERED, SEASONS, History, load_history
from jrp_buyer.sales.seasons import Season, calendar_seasons
from jrp_buyer.sales.smoothing import closed_slots, mean_and_dispersion
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.limits import MAX_SEASON
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.text import listing
from jrp_lib.demand import Demand, NegativeBinomial, Normal, Poisson
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import check_size
from jrp_lib.problem import number


@dataclass(frozen=True, eq=False)
class Prediction:
    """Demand in the periods after a history: ``mean`` and ``sd`` are (N, T), ``distribution`` is (N,)."""

    mean: Floats
    sd: Floats
    distribution: NDArray[np.str_]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    """Those of the notes that may make the forecast wrong."""

    def demand(self, item: int) -> Demand:
        if self.distribution[item] == "poisson":
            return Poisson(self.mean[item])
        family = Normal if self.distribution[item] == "normal" else NegativeBinomial
        return family(self.mean[item], self.sd[item])


def forecast(
    history: Source,
    horizon: int,
    *,
    period: str | None = None,
    season: int | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Forecast ``horizon`` periods from a long (``item, date, quantity``) or wide table of sales.

    ``period`` is "day", "week" or "month"; by default, the spacing of the dates. ``season`` is the number of periods
    in a seasonal cycle, or 1 for none; by default 7 days, 52 weeks or 12 months, if the history holds two cycles.
    Other keywords say how to read the file, as in ``read_history``.

    The result has the columns ``item, period, mean, sd, distribution``. Its ``attrs["notes"]`` say what was done
    about missing periods, partial periods and returns; ``attrs`` has the other entries of ``read_history`` too.
    """
    sales = load_history(history, period, **reading)
    predicted = predict(sales, horizon, season)
    horizon = predicted.mean.shape[1]
    periods = list(map(str, range(1, horizon + 1))) if sales.step == NUMBERED else sales.labels(sales.length, horizon)
    table = pd.DataFrame(
        {
            "item": np.repeat(sales.names, horizon),
            "period": np.tile(periods, len(sales.names)),
            "mean": predicted.mean.ravel(),
            "sd": predicted.sd.ravel(),  # not rounded: an exact sd² / mean lets sums use a closed form
            "distribution": predicted.distribution.repeat(horizon),
        }
    )
    found = {"notes": sales.notes + predicted.notes, "warnings": sales.warnings + predicted.warnings}
    table.attrs = Findings.from_attrs(found | {"understood": sales.understood}).as_attrs()
    return table


def predict(history: History, horizon: int, season: int | None = None) -> Prediction:
    """The forecast made at the end of ``history``."""
    horizon = number(horizon, "horizon", 1, whole=True)
    check_size(len(history.names), horizon)
    yearly = [] if season else calendar_seasons(history, horizon)[1:]
    season, method = _choose_season(history, season)
    method += " and a yearly one" * len(yearly)
    demand, found = history.observations(season)
    notes = found.warnings + found.notes

    if (closed := closed_slots(np.nan_to_num(demand), ~np.isnan(demand) * 1.0, season)).any():
        notes.append(f"Nothing ever sells in {closed.sum()} of the season's {season} periods: they are forecast as 0.")
    mean, dispersion = mean_and_dispersion(demand, horizon, [Season(season)] * (season > 1) + yearly)
    mean = mean.round(4)

    # With hardly a sale to go by, take the spread of a geometric distribution: the least assuming one for its mean.
    thin = ((demand > 0).sum(axis=1) < 3) | np.isnan(dispersion)
    dispersion = np.where(thin, np.fmax(dispersion, 1 + mean.max(axis=1)), dispersion)
    # A normal distribution will do only where zero is three standard deviations away in every period.
    steady = mean.any(axis=1) & (mean.min(axis=1, where=mean > 0, initial=np.inf) >= 9 * dispersion)
    distribution = np.select([steady, dispersion <= 1.01], ["normal", "poisson"], "negative_binomial")
    dispersion[distribution == "poisson"] = 1

    names = np.array(history.names)
    if thin.any():
        notes.append(f"Too few sales to measure a spread, so a wide one is assumed: {listing(names[thin].tolist())}.")
    if (fractional := ~steady & (np.nan_to_num(demand) % 1 > 0).any(axis=1) & (mean.max(axis=1) < 10)).any():
        notes.append(
            f"Sold in fractions, but too uneven for a normal distribution, so planned in whole units: "
            f"{listing(names[fractional].tolist())}. If a whole unit is too coarse, count in smaller ones."
        )
    counts = ", ".join(f"{n:,} {name}" for name, n in zip(*np.unique(distribution, return_counts=True), strict=True))
    notes.append(f"Exponential smoothing, {method}; spread from out-of-sample errors. Items: {counts}.")
    return Prediction(mean, np.sqrt(dispersion[:, None] * mean), distribution, tuple(notes), tuple(found.warnings))


def _choose_season(history: History, asked: int | None) -> tuple[int, str]:
    """The season's length, and the choice in words."""
    if asked is not None:
        asked = number(asked, "season", 1, whole=True)
    season = asked or SEASONS.get(history.step, 1)
    if season > MAX_SEASON:
        raise LimitError(f"A season of {season:,} periods is over the limit of {MAX_SEASON}. Use longer periods.")
    if season == 1:
        return 1, "with no season"
    if history.length >= 2 * season:
        return season, f"with a season of {season} periods"
    shortfall = f"a season of {season} periods needs a history of {2 * season}, and this one has {history.length}"
    if asked:
        raise InputError(f"The history is too short: {shortfall}. Export more, or set season to 1.", "season")
    return 1, f"with no season ({shortfall})"
