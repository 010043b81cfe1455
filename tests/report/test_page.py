"""Pages, as Chromium shows them."""

import csv
import io

import pandas as pd
import pytest

from abm.report.page import Page, Section, cell
from tests.browser import browser, visit
from tests.support import run, scenario

NAMES = ["<script>window.ran=1</script>", "=1+1", "<b>bold</b> & $x$", '<img src=x onerror="window.ran=1">']
CHART = "document.querySelector('#section-{} .chart')"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    battery = {"capacity_kwh": 4, "power_kw": 2}
    homes = [{"name": name, "load": {"synthetic": "household"}, "battery": battery} for name in NAMES]
    market = {"price": {"synthetic": "price"}, "short": 0.3, "long": 0.0}
    sections = {"households": homes, "market": market, "dso": {"transformer_kw": 30}, "forecast": "naive"}
    source = scenario(24 * 12, name=f"</title>{NAMES[0]}", description=NAMES[3], **sections)
    return (run(source, out=tmp_path_factory.mktemp("page") / "run").folder / "report.html").as_uri()


@pytest.fixture(scope="module")
def tab(report):
    with browser() as chromium, visit(chromium, report) as tab:
        tab.page.wait_for_selector("body.drawn")
        yield tab


def time_range(page, key):
    return [pd.Timestamp(end) for end in page.evaluate(f"{CHART.format(key)}.layout.xaxis.range")]


def test_every_chart_is_drawn_offline_and_without_errors(tab, report):
    marks = ".js-line[d], .barlayer .point path, .heatmaplayer image"
    drawn = tab.page.eval_on_selector_all(".chart", f"all => all.map(c => c.querySelectorAll('{marks}').length)")
    assert len(drawn) == 9
    assert min(drawn) > 0
    assert tab.page.locator(".chart .gtitle").all_text_contents() == ["synthetic data"] * 9
    assert tab.errors == []
    assert [url for url in tab.requests if not url.startswith(("data:", "blob:"))] == [report]


def test_data_is_drawn_in_line_with_its_axes(tab):
    shifts = """all => all.map(chart => {
        const drawn = chart.querySelector('.overplot > g').transform.baseVal.consolidate().matrix;
        const { xaxis, yaxis } = chart._fullLayout;
        return Math.hypot(drawn.e - xaxis._offset, drawn.f - yaxis._offset);
    })"""
    assert max(tab.page.eval_on_selector_all(".chart", shifts)) < 1


def test_names_stay_text(tab):
    page = tab.page
    assert page.inner_text("h1") == page.title() == f"</title>{NAMES[0]}"
    assert sorted(page.locator("#section-households .legendtext").all_text_contents()) == sorted(NAMES)
    for bar in page.locator("#section-households .barlayer .point").all():
        bar.hover(force=True)
        page.wait_for_selector("#section-households .hovertext")
        assert page.text_content("#section-households .hovertext").startswith(tuple(NAMES))
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0


def test_dragging_zooms_all_charts_against_time_and_a_double_click_returns(tab):
    page = tab.page
    area = page.locator("#section-transformer .nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, middle, steps=3)
    page.mouse.up()
    page.wait_for_function(f"{CHART.format('transformer')}.layout.xaxis.autorange === false")
    start, end = time_range(page, "transformer")
    assert abs(start - pd.Timestamp("2025-01-09")) < pd.Timedelta("2h")
    assert abs(end - pd.Timestamp("2025-01-12")) < pd.Timedelta("2h")
    page.locator("#section-bids .chart").scroll_into_view_if_needed()
    ranges = [f"String({CHART.format(key)}.layout.xaxis.range)" for key in ("bids", "transformer")]
    page.wait_for_function(" === ".join(ranges))
    assert time_range(page, "bids") == [start, end]
    page.locator("#section-bids .nsewdrag").dblclick(force=True)
    page.wait_for_function(f"{CHART.format('bids')}.layout.xaxis.autorange")
    assert time_range(page, "bids") == [pd.Timestamp("2025-01-06"), pd.Timestamp("2025-01-18")]
    page.click("#section-bids >> text=Day of the peak")
    start, end = time_range(page, "bids")
    assert end - start == pd.Timedelta(days=1)
    assert tab.errors == []


def test_printing_fits_the_charts_to_the_paper_and_back(tab):
    page, width = tab.page, f"{CHART.format('power')}.querySelector('.main-svg').clientWidth"
    on_screen, opened = page.evaluate(width), "document.querySelector('#section-audit details').open"
    page.evaluate(f"addEventListener('beforeprint', () => {{ window.printed = [{width}, {opened}]; }})")
    page.pdf(format="A4")
    assert page.evaluate("window.printed") == [680, True]
    page.wait_for_function(f"{width} === {on_screen} && !{opened}")


def test_a_phone_needs_no_sideways_scrolling(tab):
    tab.page.set_viewport_size({"width": 360, "height": 740})
    tab.page.wait_for_function("[...document.querySelectorAll('.main-svg')].every(svg => svg.clientWidth < 360)")
    assert tab.page.evaluate("document.documentElement.scrollWidth") == 360


def test_warnings_show_after_a_click_on_their_one_box(tab):
    box = tab.page.locator("details.cautions")
    warning = box.locator("li", has_text="Synthetic data")
    assert not warning.is_visible() and tab.page.locator(".badge").is_visible()
    box.locator("summary").click()
    assert warning.is_visible()


def test_a_table_downloads_with_its_names_as_text(tab, tmp_path):
    table = pd.DataFrame({"name": [*NAMES, "Zoë"], "bill (EUR)": [-1.23456789, 2, 3, 4, 5]})
    (path := tmp_path / "page.html").write_text(
        Page("a", "", ["x"], sections=[Section("Bills", table=table)]).html(), "utf-8"
    )
    with visit(tab.page.context.browser, path.as_uri()) as other:
        assert other.page.locator("td:first-child").all_text_contents() == [*NAMES, "Zoë"]
        with other.page.expect_download() as download:
            other.page.click("text=Download as CSV")
        assert download.value.suggested_filename == "a-synthetic-bills.csv"
        rows = list(csv.reader(io.StringIO(download.value.path().read_text("utf-8-sig"))))
    assert [row[0] for row in rows] == ["name", NAMES[0], "'=1+1", *NAMES[2:], "Zoë"]
    assert rows[1][1] == "-1.23456789"


def test_sections_of_one_title_get_names_of_their_own():
    sections = [Section("Who's who?"), Section("Who's who!"), Section("<>"), Section("Any", key="chosen")]
    assert list(Page("a", "", [], sections=sections).keyed()) == ["whos_who", "whos_who_2", "untitled", "chosen"]


def test_cells():
    values = [1234.5, 12.345, 0.012345, -1e-12, float("nan"), 1000, True, None]
    assert [cell(value) for value in values] == ["1,234", "12.35", "0.0123", "0", "", "1,000", "yes", ""]
