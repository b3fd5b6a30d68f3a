"""Items tables as they are exported, and what happens where they meet a demand table."""

import logging
import re

import numpy as np
import pandas as pd
import pytest

from jrp_buyer.tables.options import Options
from jrp_buyer.tables.problems import read_problem, read_problem_and_findings
from jrp_lib.errors import InputError
from jrp_lib.methods import solve

ITEMS = pd.DataFrame({"item": ["tea", "jam"], "order_cost": 5, "holding_cost": 0.1, "backorder_cost": 2})
DEMAND = pd.DataFrame({"item": ["tea", "jam"] * 3, "period": [1, 1, 2, 2, 3, 3], "mean": [6, 2] * 3})
BY_STORE = pd.concat([DEMAND.assign(store="n"), DEMAND.assign(store="s", mean=1)], ignore_index=True)


def read(items=ITEMS, demand=DEMAND, columns=None, **options):
    problem, findings = read_problem_and_findings(items.assign(**columns or {}), demand, 10, Options(**options))
    return problem, " ".join(findings.warnings)


def means(problem):
    return {item.name: item.demand.mean.tolist() for item in problem.items}


def stocks(problem):
    return [item.initial_stock for item in problem.items]


@pytest.mark.parametrize(
    "header",
    [
        *("Quantity On Hand", "QtyOnHand", "on-hand", "SOH", "Stock", "Current stock (units)", "Units in Stock"),
        *("Available", "Qty Available", "Free stock", "Actual Qty", "Closing Stock", "Inventory Level", "Lagerbestand"),
        *("Variant Inventory Qty", "Stock Qty", "Opening stock", "Warehouse stock"),
    ],
)
def test_stock_under_any_name(header):
    others = {"Safety Stock": 3, "Stock Value": 99, "Reorder Point": 4, "Days of stock": 9, "In stock?": "yes"}
    problem, warnings = read(columns={header: [30, 7]} | others)
    assert stocks(problem) == [30, 7] and not warnings


@pytest.mark.parametrize(
    ("columns", "stock", "warning"),
    [
        ({"Qty": [30, 7]}, [30, 7], "'Qty'.*a guess"),
        ({"Stock Leeds": [30, 7]}, [30, 7], "'Stock Leeds'.*a guess"),
        ({"Zapasy": [30, 7]}, [0, 0], "'Zapasy'.*stock was taken as 0.*initial_stock=Zapasy"),
        ({"Stock": ["3 boxes", "none"]}, [0, 0], "'Stock'.*stock was taken as 0"),
        ({"In stock": [1, 0]}, [0, 0], "'In stock'.*may be 'initial_stock'"),
        ({"Vendor code": ["X-1", "X-2"]}, [0, 0], "'Vendor code'.*may be 'supplier'"),
        ({"On hand": [4, "not stocked"], "Committed": [1, 0]}, [4, 0], "'Committed'.*'tea' is promised"),
        ({"Delay": 1}, [0, 0], "'Delay'.*may be 'lead_time'"),
        ({"Min Qty": 9}, [0, 0], "'Min Qty'.*not a reorder point"),
        ({"Currency": ["EUR", "USD"]}, [0, 0], "'Currency'.*'EUR', 'USD'"),
        ({"Status": ["Active", "Discontinued"]}, [0, 0], "'Status': 'jam' may be no longer in use"),
        ({"UoM": "Units", "Purchase UoM": ["Units", "Dozens"]}, [0, 0], "differs from .* for 'jam'"),
        ({"lead_time": [14, 2]}, [0, 0], "'lead_time': no order for 'tea' can arrive within the 3 periods"),
    ],
)
def test_no_default_stands_in_quietly(columns, stock, warning):
    problem, warnings = read(columns=columns)
    assert stocks(problem) == stock and re.search(warning, warnings)


def test_two_stock_columns_that_differ_are_refused():
    columns = {"Stock": [1, 2], "On hand": [30, 7]}
    with pytest.raises(InputError, match="'On hand' and 'Stock' could both be 'initial_stock'.*initial_stock=Stock"):
        read(columns=columns)
    assert stocks(read(columns=columns, column={"initial_stock": "On hand"})[0]) == [30, 7]
    assert stocks(read(columns=columns | {"Stock": [30, 7]})[0]) == [30, 7]


def test_rules_under_other_names():
    columns = {"MOQ": 24, "Case Qty": 6, "Vendor": "Acme", "On order": [0, 9], "ETA": ["", 3], "Purchase price": 4}
    problem, warnings = read(columns=columns)
    jam = problem.items[1]
    assert (jam.min_order, jam.pack_size, jam.supplier, jam.in_transit, jam.unit_cost) == (24, 6, "Acme", ((3, 9),), 4)
    assert not warnings


@pytest.mark.parametrize(
    ("term", "header", "cell"),
    [
        *(
            ("min_order_value", name, 500)
            for name in (
                "min_order_value",
                "Minimum Order Amount",
                "MOV",
                "Minimum spend",
                "MOQ (€)",
                "Min. order (EUR)",
            )
        ),
        ("min_order_value", "min_order", "€500"),
        ("truck_capacity", "Truck capacity", 500),
        ("freight_cost", "Freight", 500),
        ("free_freight_value", "Free shipping over", 500),
    ],
)
def test_a_term_is_read_under_its_usual_headers_and_never_as_a_quantity(term, header, cell):
    others = {"unit_cost": 2} | ({"freight_cost": 9} if term == "free_freight_value" else {})
    problem, warnings = read(columns=others | {header: cell})
    assert getattr(problem.charge, term) == 500 and not warnings
    assert not any(item.min_order for item in problem.items)
    with pytest.raises(InputError, match=f"cannot honour .*{term}"):
        solve(problem, method="milp")
    assert read(columns={header: cell}, ignore_columns=header)[0] == read()[0]
    assert read(columns={header: 0})[0] == read()[0]
    if term == "min_order_value":
        with pytest.raises(InputError, match="this is money, and 'min_order' counts units"):
            read(columns={header: cell}, column={"min_order": header})


@pytest.mark.parametrize("header", ["min_order_valu", "Truck", "Freight cost Acme", "lost_sale_cots"])
def test_what_only_may_be_a_term_is_refused(header):
    with pytest.raises(InputError, match=f"column '{header}': this may be meant as .*--column .*--ignore-columns"):
        read(columns={header: 500})


def test_a_term_in_the_demand_table_is_refused_too():
    with pytest.raises(InputError, match="'min_order_value'.*belongs in the items table"):
        read(demand=DEMAND.assign(min_order_value=500))


@pytest.mark.parametrize("layout", [lambda d: d, lambda d: d.pivot(index="period", columns="item", values="mean")])
def test_what_can_be_planned_is_and_the_rest_is_named(layout):
    others = pd.DataFrame({"item": "oil", "period": [1, 2], "mean": -1})  # whose faults do not matter
    items = pd.concat([ITEMS, ITEMS[:1].assign(item="nuts")], ignore_index=True).assign(distribution=["", "", "normal"])
    problem, warnings = read(items, layout(pd.concat([others, DEMAND], ignore_index=True)))
    assert means(problem) == {"tea": [6] * 3, "jam": [2] * 3, "nuts": [0] * 3}
    assert re.search(
        "left out 1 item .*'oil'.* no demand is planned .*'nuts'|no demand .*'nuts'.*left out .*'oil'", warnings
    )


def test_names_match_across_kinds_of_space():
    problem, warnings = read(ITEMS.replace("tea", "green\u00a0tea"), DEMAND.replace("tea", "green tea"))
    assert means(problem)["green\u00a0tea"] == [6] * 3 and not warnings


def test_the_column_that_the_other_table_knows_names_the_items():
    assert means(read(demand=DEMAND.rename(columns={"item": "Product name"}).assign(SKU=["T", "J"] * 3))[0])["tea"]
    assert read(ITEMS.rename(columns={"item": "Name"}).assign(SKU=["T", "J"]))[0].names == read()[0].names


def test_an_option_applies_to_each_table_that_has_its_header():
    items, demand = ITEMS.rename(columns={"item": "Customer"}), DEMAND.set_axis(["Row", "period", "Note"], axis=1)
    assert read(items, demand, column=["item=Customer", "item=Row", "quantity=Note"]) == read()
    assert means(read(demand=BY_STORE, where="store=s")[0]) == {"tea": [1] * 3, "jam": [1] * 3}
    assert means(read(columns={"supplier": ["X", "Y"]}, where="supplier=Y")[0]) == {"jam": [2] * 3}
    with pytest.raises(InputError, match="already given in row 0. They differ in 'store'.*--by store"):
        read(demand=BY_STORE)


def test_by_splits_both_tables_or_shares_a_row():
    split = {"tea @ n": [6] * 3, "tea @ s": [1] * 3, "jam @ n": [2] * 3, "jam @ s": [1] * 3}
    items = pd.concat([ITEMS.assign(store="n", stock=[1, 2]), ITEMS.assign(store="s", stock=[3, 4])], ignore_index=True)
    forecast = BY_STORE.assign(item=BY_STORE["item"] + " @ " + BY_STORE["store"]).drop(columns="store")
    for demand in BY_STORE, forecast:
        problem, warnings = read(items, demand, by="store")
        assert means(problem) == split and stocks(problem) == [1, 2, 3, 4] and not warnings
    assert means(read(demand=BY_STORE, by="store")[0]) == means(read(demand=forecast)[0]) == split
    with pytest.raises(InputError, match="column 'stock': this cannot be shared out among 'tea @ n', 'tea @ s'"):
        read(demand=BY_STORE, columns={"stock": 5}, by="store")
    with pytest.raises(InputError, match="'tea' is not in .*'tea @ n'"):
        read(items, by="store")


def test_the_log_has_warnings_first_and_nothing_for_clean_tables(caplog):
    read_problem(ITEMS, DEMAND, 10)
    assert not caplog.records
    with caplog.at_level(logging.INFO, "jrp_lib"):
        read_problem(ITEMS.assign(colour="red", lead_time=[9, 0]), DEMAND, 10)
    assert "no order for 'tea'" in caplog.messages[0] and "ignored the column 'colour'" in caplog.messages[-1]
    assert "2 items, 3 periods, 1 to 3; a total demand of 24." in " ".join(caplog.messages)


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_respelt_and_cluttered_items_give_the_same_problem(seed):
    rng = np.random.default_rng(seed)
    clean = ITEMS.assign(initial_stock=[30, 7], pack_size=6, min_order=12, supplier="X", unit_cost=[4, 2])
    spellings = {
        "item": ["SKU", "Item Code", "product", "Part Number"],
        "initial_stock": ["Quantity On Hand", "stock", "Qty in stock", "current inventory"],
        "pack_size": ["Pack size", "Order multiple", "Units per case"],
        "min_order": ["MOQ", "Minimum order quantity"],
        "supplier": ["Vendor", "Supplier name"],
        "unit_cost": ["Cost price", "Unit cost", "Purchase price"],
    }
    clutter = {"Description": ["x", "y"], "Max stock": 90, "Sales price": 9, "Weight": 2, "Stock value": 5, "Bin": 7}
    for _ in range(10):
        items = clean.rename(columns={role: rng.choice(names) for role, names in spellings.items()})
        items = items.assign(**{name: cells for name, cells in clutter.items() if rng.random() < 0.5})
        style = rng.choice([str.upper, str.lower, lambda text: text.title().replace(" ", "")])
        assert read(items[rng.permutation(items.columns)].rename(columns=style)) == read(clean), list(items)
