"""A backtest's estimates in words. An interval whose ends are NaN is left out."""

import numpy as np


def with_interval(style: str, value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return "none"
    return f"{value:{style}}" + ("" if np.isnan(low) else f" ({low:{style}} to {high:{style}})")


def measure_in_words(measure: str) -> str:
    return measure.replace("in_stock", "in-stock").replace("_", " ")


def cost_in_words(rival: str, difference: float, low: float, high: float, within_noise: bool) -> str:
    if np.isnan(difference):
        return f"The {rival} cost nothing, so there is no share to compare."
    size = f"{abs(difference):.1%} {'more' if difference > 0 else 'less'} than" if difference else "the same as"
    interval = "" if np.isnan(low) else f" ({low:+.1%} to {high:+.1%})"
    return f"jrp order cost {size} the {rival}{interval}{_noise(low, within_noise)}."


def service_in_words(measure: str, difference: float, low: float, high: float, within_noise: bool) -> str:
    name = measure_in_words(measure)
    if np.isnan(difference):
        return f"There was no demand to measure the {name} on."
    size = f"{100 * abs(difference):.1f} points {'higher' if difference > 0 else 'lower'}" if difference else "the same"
    interval = "" if np.isnan(low) else f" ({100 * low:+.1f} to {100 * high:+.1f})"
    return f"Its {name} was {size}{interval}{_noise(low, within_noise and bool(difference))}."


def _noise(low: float, within_noise: bool) -> str:
    return ", which is within the noise" if within_noise and not np.isnan(low) else ""
