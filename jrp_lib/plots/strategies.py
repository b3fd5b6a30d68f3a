"""How policies answer the same demands, and how a sample's optimum approaches the true one."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jrp_lib.distributions import Floats
from jrp_lib.plots.style import PALETTE, literal


def scenario_paths(name: str, runs: Mapping[str, tuple[Floats, Floats]], title: str) -> Figure:
    """For each policy's (orders, closing positions) from ``follow``: the first item's, with a line a scenario."""
    figure, axes = plt.subplots(2, len(runs), sharex=True, sharey="row", squeeze=False, figsize=(8.5, 4.8))
    for (top, bottom), colour, (label, run) in zip(axes.T, PALETTE, runs.items(), strict=False):
        for ax, values in zip((top, bottom), run, strict=True):
            ax.plot(np.arange(values.shape[-1]) + 1, values[:, 0].T, ".-", color=colour, alpha=0.25, linewidth=0.8)
        top.set_title(label)
        bottom.axhline(0, color="0.4", linewidth=0.8)
        bottom.set_xlabel("period")
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0, 0].set_ylabel(f"order of {literal(name)}")
    axes[1, 0].set_ylabel("closing position")
    figure.suptitle(title)
    return figure


def convergence(trials: pd.DataFrame, exact: float) -> Figure:
    """Each trial's ``promised`` and ``true`` cost against its number of ``scenarios``, with lines through the means."""
    figure, ax = plt.subplots()
    means = trials.groupby("scenarios").mean()
    for column, colour, label in zip(("promised", "true"), PALETTE, ("in sample", "out of sample"), strict=False):
        ax.plot(trials["scenarios"], trials[column], ".", color=colour, alpha=0.4)
        ax.plot(means[column], "o-", color=colour, label=f"{column} cost ({label})")
    ax.axhline(exact, color="black", linewidth=1, label=f"plan of the exact model: {exact:,.2f}")
    ax.set(xscale="log", xlabel="scenarios", ylabel="cost")
    ax.set_xticks(means.index, [f"{size:,}" for size in means.index])
    ax.minorticks_off()
    ax.legend()
    first, last = means["true"].to_numpy()[[0, -1]] / exact - 1 if exact else (0, 0)
    ax.set_title(
        f"The plan costs {first:z.1%} more than the exact model's with a sample of {means.index[0]:,},"
        f" and {last:z.1%} more with {means.index[-1]:,}"
    )
    return figure
