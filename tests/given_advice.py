"""Advice whose decision is given, so that what is said about it can be worked out by hand."""

import numpy as np

from jrp_buyer.ordering.advice import Advice
from jrp_buyer.ordering.decision import Decision
from jrp_buyer.ordering.situation import Situation
from jrp_buyer.sales.outlook import foresee
from jrp_buyer.tables.findings import Findings


def given_advice(problem, quantities, unfilled=None, next_order=3, history=None, warnings=()):
    situation = Situation(problem, history, Findings(list(warnings)), np.ones(problem.n_items, dtype=bool))
    quantities, unfilled = np.array([quantities, quantities if unfilled is None else unfilled], dtype=float)
    decision = Decision(quantities, unfilled, dict.fromkeys(problem.groups(), next_order))
    return Advice(situation, foresee(problem, None), decision)
