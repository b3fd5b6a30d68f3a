"""Suppliers' terms and lost sales as input: the charge, its checks, and who refuses them."""

from dataclasses import replace

import numpy as np
import pytest

import jrp_lib as jrp
from jrp_lib.charge import Charge
from jrp_lib.engine import baselines
from jrp_lib.instances import check_fits
from jrp_lib.paper.cycles import cycle_costs
from jrp_lib.paper.sigma import SigmaPolicy, remaining

A = jrp.Item("a", jrp.Poisson([3, 4]), 1, 1, 9, unit_cost=10, unit_size=0.5)
B = replace(A, name="b", unit_cost=0.1, unit_size=2)
LOST = replace(A, backorder_cost=None, lost_sale_cost=0)
APART = [replace(A, supplier="north"), replace(B, supplier="south")]


def test_the_bill_by_hand():
    terms = {"min_order_value": 50, "truck_capacity": 10, "freight_cost": 7, "free_freight_value": 200}
    orders = [[0, 0], [4, 9], [5, 0], [16, 1], [17, 1], [20, 0], [20, 6]]
    assert jrp.Problem([A, B], 30, **terms).bill(orders).tolist() == [0, np.inf, 37, 37, 67, 30, 90]
    assert jrp.Problem([A, B], 30).bill(orders).tolist() == [0] + [30] * 6
    assert jrp.Problem([A, B], 30, freight_cost=7).bill([900, 0]) == 37


def test_rounding_error_changes_no_bill():
    assert Charge(5.0, 0.8, 0.3, 1.0, 0.8).bill(0.7 + 0.1, 0.1 + 0.2) == 5


def test_each_supplier_keeps_its_own_terms():
    problem = jrp.Problem(APART, 30, min_order_value={"north": 50}, truck_capacity=10)
    expected = {"north": Charge(30, 50, 10), "south": Charge(30, 0, 10)}
    assert {name: part.charge for name, part in problem.by_supplier().items()} == expected == problem.charges()
    assert replace(problem, periods=["x", "y"]).charges() == expected
    assert remaining(problem.by_supplier()["north"], 2).charge == expected["north"]
    assert "min_order_value={'north': 50.0}" in repr(problem)
    assert not jrp.Problem([A], 30, min_order_value=0, freight_cost=0).charge.has_terms


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: jrp.Problem([A, replace(B, unit_cost=None)], 1, min_order_value=5), "'b' has no unit_cost"),
        (lambda: jrp.Problem([replace(A, unit_cost=None)], 1, freight_cost=1, free_freight_value=5), "no unit_cost"),
        (lambda: jrp.Problem([replace(A, unit_cost=0)], 1, min_order_value=5), "no order can reach min_order_value"),
        (lambda: jrp.Problem([A], 1, free_freight_value=5), "needs the freight_cost"),
        (lambda: jrp.Problem([A], 1, truck_capacity=0), "truck_capacity is 0"),
        (lambda: jrp.Problem([replace(A, pack_size=12)], 1, truck_capacity=5), "one pack of item 'a' has size 6"),
        (lambda: jrp.Problem(APART, 1, truck_capacity={"south": 1}), "'south': one unit of item 'b'"),
        (lambda: jrp.Problem(APART, 1, min_order_value={"nord": 1}), "'nord' has a min_order_value but no items"),
        (lambda: jrp.Problem([A], 1, min_order_value=-1), "min_order_value is -1"),
        (lambda: jrp.Problem([A], 1, freight_cost=np.nan), "freight_cost is nan"),
        (lambda: jrp.Problem(APART, 1).charge, "one supplier at a time"),
        (lambda: replace(A, unit_size=-1), "unit_size is -1"),
        (lambda: replace(A, lost_sale_cost=3), "got backorder_cost and lost_sale_cost"),
        (lambda: replace(LOST, initial_stock=-2), "no backlog"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(jrp.InputError, match=message):
        make()


REFUSERS = {
    **{method: lambda p, method=method: jrp.solve(p, method) for method in ("auto", "path", "search", "milp")},
    "evaluate": lambda p: jrp.evaluate(p, jrp.Plan.from_orders(p, {})),
    "independent": baselines.independent,
    "uncoordinated": baselines.uncoordinated,
    "fixed interval": baselines.fixed_interval,
    "shortest path": cycle_costs,
    "sigma": SigmaPolicy,
    "notebook": lambda p: check_fits(p, id),
}


@pytest.mark.parametrize("name", REFUSERS)
@pytest.mark.parametrize("term", ["min_order_value", "truck_capacity", "freight_cost", "lost_sale_cost"])
def test_what_cannot_be_honoured_is_refused_by_name(name, term):
    problem = jrp.Problem([LOST], 5) if term == "lost_sale_cost" else jrp.Problem([A], 5, **{term: 20})
    with pytest.raises(jrp.InputError, match=f"{name}.*{term}"):
        REFUSERS[name](problem)
