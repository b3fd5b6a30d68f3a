"""The computational study: Poisson demand at constant rates, in continuous time, and the policies made for it.

``instance`` and ``rule`` are the vocabulary. ``single``, ``exact`` and ``simulator`` say what a rule costs. ``rivals``,
``can_order`` and ``trigger`` find good rules, and ``protocol`` the paper's (R,S) plan. ``study`` runs them on the test
bed, ``published`` sets the results beside the paper's, and ``patterns`` lets the demand rates vary.
"""

from jrp_lib.stationary.can_order import best_can_order
from jrp_lib.stationary.exact import exact_cost, lower_bound
from jrp_lib.stationary.instance import Instance, twelve_items
from jrp_lib.stationary.rivals import best_MP, best_P, best_PsS, best_QS, best_QsS, best_QST
from jrp_lib.stationary.rule import Rule
from jrp_lib.stationary.simulator import simulate
from jrp_lib.stationary.trigger import best_trigger

__all__ = [
    "Instance",
    "Rule",
    "best_MP",
    "best_P",
    "best_PsS",
    "best_QS",
    "best_QST",
    "best_QsS",
    "best_can_order",
    "best_trigger",
    "exact_cost",
    "lower_bound",
    "simulate",
    "twelve_items",
]
