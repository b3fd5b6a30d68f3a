"""Items' descriptions, from the stock list to what a buyer and a supplier read."""

import browser
import openpyxl
import pandas as pd
import pytest

import jrp_buyer
from jrp_buyer.ordering.situation import read_situation

ITEMS = pd.DataFrame({"SKU": ["A1", "B2", "C3", "D4"], "unit_cost": 2, "stock": 0, "lead_time": 1, "supplier": "Acme"})
DEMAND = pd.DataFrame({"item": ITEMS["SKU"]} | {str(t): 10 for t in range(1, 7)})
WORDS = ["=1+1", "<img src=x> & </script>", "Crème brûlée", ""]


def descriptions(items, demand=DEMAND, **options):
    return read_situation(items, demand=demand, period="week", **options).descriptions


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The results with descriptions, and without."""
    found = [tmp_path_factory.mktemp("order") for _ in range(2)]
    for items, folder in zip((ITEMS.assign(Description=WORDS), ITEMS), found, strict=True):
        jrp_buyer.write_order(jrp_buyer.order(items, demand=DEMAND, period="week", joint_cost=5), folder)
    return found


@pytest.mark.parametrize("header", ["Description", "Name", "Product", "ITEM DESCRIPTION", "Artikelbezeichnung"])
def test_usual_headers(header):
    assert descriptions(ITEMS.assign(**{header: WORDS})) == WORDS


@pytest.mark.parametrize(
    "columns", [{"Category name": "Tea"}, {"Brand": "Tea"}, {"Description": ""}, {"Name": ITEMS["SKU"]}, {"Name": 7}]
)
def test_other_columns_are_not_descriptions(columns):
    assert descriptions(ITEMS.assign(**columns)) is None


def test_a_name_comes_first_unless_the_user_chooses():
    items = ITEMS.assign(Description="long", Name="short", Remark="own")
    assert descriptions(items) == ["short"] * 4
    assert descriptions(items, column={"description": "Remark"}) == ["own"] * 4
    assert descriptions(items, ignore_columns=["Name", "Description"]) is None


def test_no_description_stops_an_order():
    items = ITEMS.assign(Description=["two\n lines", "#N/A", None, "tea"])
    assert descriptions(items) == ["two lines", "", "", "tea"]


def test_descriptions_follow_items_that_are_added_up_or_split():
    items = ITEMS.assign(Name=["ale", "bun", "cod", "dill"])
    places = pd.concat([items.assign(Warehouse="N"), items.assign(Warehouse="S", Name="other")]).sort_index(
        kind="stable"
    )
    assert descriptions(places) == ["ale", "bun", "cod", "dill"]
    stores = pd.concat([DEMAND.assign(Store="N"), DEMAND[:1].assign(Store="S")])
    assert descriptions(items, stores, by="Store") == ["ale", "ale", "bun", "cod", "dill"]


@pytest.mark.parametrize("name", ["purchase_orders/Acme.csv", "by_item.csv"])
def test_csv_files_gain_one_column_of_text(folders, name):
    described, plain = (pd.read_csv(folder / name, dtype=str, keep_default_na=False) for folder in folders)
    assert described.columns[1] == "description" and described.pop("description").tolist() == ["'=1+1", *WORDS[1:]]
    assert described.equals(plain)
    assert [(folder / name).read_bytes().startswith(b"\xef\xbb\xbf") for folder in folders] == [True, False]


def test_the_columns_of_orders_csv_are_fixed(folders):
    assert (folders[0] / "orders.csv").read_bytes() == (folders[1] / "orders.csv").read_bytes()


@pytest.mark.parametrize("sheet", ["Acme", "Items"])
def test_the_workbook_holds_them_as_text(folders, sheet):
    header, *cells = openpyxl.load_workbook(folders[0] / "orders.xlsx")[sheet]["B"][-5:]
    assert header.value == "description" and [cell.value or "" for cell in cells] == WORDS
    assert cells[0].data_type == "s"


def test_the_report_shows_and_finds_them(folders, tmp_path):
    if not browser.CHROMIUM:
        pytest.skip("there is no chromium on the PATH")
    with browser.tab(tmp_path) as page:
        page.open(folders[0] / "report.html")
        assert sorted(page.texts("#flagged small")) == sorted(page.texts(".wide td.text small")) == sorted(WORDS[:3])
        page.type("#search", "BRÛL")
        assert page.texts(".wide button") == ["C3"] and page.problems() == []
