"""Write everything that ``jrp backtest`` leaves in its folder. No name is one that ``jrp order`` writes."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jrp_buyer.ordering.scores import Trial
from jrp_buyer.reports.csv_files import write_csv
from jrp_buyer.reports.pages import render
from jrp_buyer.reports.summaries import write_json, write_text
from jrp_lib.runtime.publishing import publishing, versions

FILES = ("backtest.csv", "backtest_periods.csv", "backtest.html", "backtest.json")
FORMAT_VERSION = 1


def write_backtest(trial: Trial, out: str | os.PathLike[str], *, settings: Mapping[str, Any] | None = None) -> None:
    """Write the two tables, the report and the summary into ``out``: all, or none. ``settings`` are recorded."""
    summary = {
        "format_version": FORMAT_VERSION,
        "command": "backtest",
        "n_items": trial.problem.n_items,
        "periods": list(trial.periods),
        "blocks": trial.blocks,
        "policies": trial.by_policy.to_dict("records"),
        "differences": trial.differences.to_dict("records"),
        "targets": trial.targets.to_dict("records"),
        "fixed_intervals": [{"supplier": name, "interval": n or None} for name, n in trial.intervals.items()],
        "verdicts": trial.verdicts(),
        "warnings": trial.warnings,
        "notes": trial.notes,
        "settings": dict(settings or {}),
        "versions": versions(),
    }
    report = render("backtest.html", summary=summary, main=trial.in_words(), chart=_savings_chart(trial))
    with publishing(out) as stage:
        write_csv(trial.by_policy.round(6), stage / "backtest.csv")
        write_csv(trial.by_period.round(6), stage / "backtest_periods.csv")
        write_text(report, stage / "backtest.html")
        write_json(summary, stage / "backtest.json")


def _savings_chart(trial: Trial) -> dict[str, Any]:
    """The running saving on each rival, with x and y from 0 to 100."""
    saved = trial.running_savings()
    values = np.vstack([np.zeros(saved.shape[1]), saved])
    low, high = values.min(), values.max()
    x, y = np.linspace(0, 100, len(values)), 100 * (high - values) / (high - low or 1)
    lines = {
        name: " ".join(f"{a:.2f},{b:.2f}" for a, b in zip(x, y[:, n], strict=True)) for n, name in enumerate(saved)
    }
    return {
        "lines": lines,
        "totals": saved.iloc[-1],
        "zero": y[0, 0],
        "low": low,
        "high": high,
        "first": saved.index[0],
    }
