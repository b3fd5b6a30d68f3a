"""The report of ``jrp order``, in a real browser."""

import browser
import numpy as np
import pytest
from given_advice import given_advice

import jrp_lib as jrp
from jrp_buyer.reports import order_report
from jrp_buyer.reports.order_files import write_order
from jrp_buyer.sales.history import STEPS, History

NAMES = ["</script><img src=x>", '" onclick="x', "{{ 7 * 7 }}", "007"]
WEEKS = [str(np.datetime64("2025-03-03") + 7 * n) for n in range(8)]
STEADY = jrp.Normal([10] * 8, 0)


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not browser.CHROMIUM:
        pytest.skip("there is no chromium on the PATH")
    with browser.tab(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def advice():
    """Demand is known. The last item is short before any delivery, and the third before the next."""
    items = [
        jrp.Item(name, STEADY, 0, 1, 9, 1, stock, unit_cost=3, pack_size=5, supplier=supplier)
        for name, stock, supplier in zip(NAMES, (10, 500, 20, 4), ("<u>", "<u>", "Other", "<u>"), strict=True)
    ]
    problem = jrp.Problem(items, 5, WEEKS, min_order_value={"<u>": 180})
    unseen = np.tile([0, np.nan, 0], (4, 1))
    history = History(tuple(NAMES), [5, np.nan, 20] + unseen, np.datetime64("2025-02-10"), STEPS["week"], unseen=unseen)
    return given_advice(problem, [30, 0, 0, 30], [20, 0, 0, 30], history=history, warnings=["<b>a doubt"])


@pytest.fixture
def page(tab, advice, tmp_path):
    write_order(advice, tmp_path)
    tab.open(tmp_path / "report.html")
    yield tab
    assert tab.problems() == []


def test_what_needs_attention_is_ranked(advice):
    flagged = order_report.attention(advice)
    assert flagged["item"].tolist() == ["007", "{{ 7 * 7 }}"]
    assert "about 6 short" in flagged["reason"][3] and "not in today's order" in flagged["reason"][2]


def test_an_item_gets_every_reason_for_attention():
    item = jrp.Item("a", jrp.Normal([10] * 12, 0), 0, 1, 9, lead_time=2)
    (reason,) = order_report.attention(given_advice(jrp.Problem([item], 5), [900]))["reason"]
    assert "about 20 short" in reason and "The order of 900 is likely to last beyond" in reason


def test_attention_comes_first_and_each_line_has_its_reasons(page):
    assert page.texts("h2")[0] == "Attention" and page.texts("#warnings li") == ["<b>a doubt"]
    assert page.texts("#flagged a") == ["007", "{{ 7 * 7 }}"]
    assert [text.split("\n") for text in page.texts("#item-0 td")] == [
        [NAMES[0]],
        ["30", "10 added for the terms"],
        ["6"],
        ["90.00"],
        ["2025-03-10", "next 2025-03-24"],
        ["10"],
        ["30", "30 to 30"],
        ["2025-03-31", "lasts 4 weeks"],
        ["<1%"],
        ["<1%"],
    ]
    assert page.texts("p.terms") == ["The minimum is 180.00. Filled up from 150.00 to reach the minimum."]
    assert page.texts(".supplier > summary")[1].split() == [
        "Other",
        "No",
        "order",
        "today.",
        "Next",
        "order",
        "likely",
        "on",
        "2025-03-17.",
    ]
    assert sorted(page.texts(".wide button")) == sorted(NAMES) and not page.value("document.querySelector('img, u, b')")


def test_a_click_draws_history_and_forecast_to_scale(page):
    page.click("#item-0 button")
    assert len(page.texts(".charts svg")) == 2 and page.value("document.querySelectorAll('.unknown').length") == 1
    low, high = page.value(
        "[...document.querySelectorAll('.sold')].map(bar => bar.getBBox()).map(b => [b.y, b.height])"
    )
    forecast = page.value("document.querySelector('.expected').getBBox().y")
    assert high[1] == pytest.approx(4 * low[1]) and forecast == pytest.approx(high[0] + high[1] / 2)
    page.click("#item-0 button")
    assert page.texts(".charts") == []


def test_it_fits_a_phone(page, tmp_path):
    page.open(tmp_path / "report.html", width=380)
    assert page.value("document.documentElement.scrollWidth") <= 380
    page.click("#item-0 button")
    edges = page.value("[...document.querySelectorAll('svg')].map(chart => chart.getBoundingClientRect().right)")
    assert len(edges) == 2 and max(edges) <= page.value("document.querySelector('.wide').getBoundingClientRect().right")


def test_the_filter_hides_no_heading_that_a_link_leads_to(page, tmp_path):
    page.open(tmp_path / "report.html", width=380, height=300)
    page.click("nav a[href='#reading']")
    bar, heading = (
        page.value(f"document.getElementById('{n}').getBoundingClientRect().toJSON()") for n in ("filter", "reading")
    )
    assert bar["bottom"] <= heading["top"] < 300


def test_a_printed_page_fits_the_paper_and_says_if_it_is_filtered(page, tmp_path):
    page.open(tmp_path / "report.html", width=700)  # A4, less its margins
    page.call("Emulation.setEmulatedMedia", media="print")
    width, unfiltered = page.value("document.documentElement.scrollWidth"), page.texts("#found")
    page.call("Emulation.setEmulatedMedia", media="")
    page.type("#search", "007")
    page.call("Emulation.setEmulatedMedia", media="print")
    filtered = page.texts("#found")
    page.call("Emulation.setEmulatedMedia", media="")
    assert width <= 700 and (unfiltered, filtered) == ([], ["1 item found."])


@pytest.mark.parametrize(("sales", "labels"), [(0.0004, ["0.0001", "0.0004"]), (4e7, ["10M", "40M"])])
def test_an_axis_can_be_read_at_any_scale(tab, tmp_path, sales, labels):
    item = jrp.Item("a", jrp.Normal([sales] * 8, 0), 0, 1, 9)
    write_order(given_advice(jrp.Problem([item], 5), [0]), tmp_path)
    tab.open(tmp_path / "report.html")
    tab.click("#item-0 button")
    assert set(labels) <= set(tab.texts("figure:first-child text"))


def test_a_thousand_items_fold_and_can_be_found(tab, tmp_path, monkeypatch):
    monkeypatch.setattr(order_report, "_MOST_OTHERS", 400)
    items = [
        jrp.Item(f"part {n}", STEADY, 0, 1, 9, 1, 0 if n % 50 == 0 else 30 + n / 100, supplier=f"maker {n % 40}")
        for n in range(1000)
    ]
    write_order(given_advice(jrp.Problem(items, 5), [30, 0] * 500), tmp_path)
    tab.open(tmp_path / "report.html")
    assert len(tab.texts(".supplier > summary")) == 40 and tab.texts(".wide button") == []
    assert "the 100 items whose stock lasts longest" in tab.texts("body")[0]

    tab.type("#search", "PART 777")
    assert tab.texts(".wide button") == ["part 777"] and tab.texts("#found") == ["1 item found."]
    tab.click("#flagged a")  # the filter hides that item, and must give way
    assert tab.texts("tr[id]:has(+ .charts) button") == ["part 0"] and len(tab.texts(".charts svg")) == 2
    tab.type("#search", "maker 12")
    assert len(tab.texts(".wide button")) == 25
    tab.click("#all-flagged")
    assert sorted(tab.texts(".wide button")) == sorted(f"part {n}" for n in range(0, 1000, 50))
    assert tab.problems() == []
