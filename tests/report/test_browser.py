"""The page as Chromium shows it."""

import shutil

import pytest
from jinja2 import Environment, PackageLoader
from packs import AWKWARD_NAMES, in_small_coin, renamed, split, with_alerts, with_dealers
from playwright.sync_api import sync_playwright

from onrisk.report import palette
from onrisk.report.exhibit import Grid, Row, Span
from onrisk.report.page import write_page

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
A4_WIDTH = 680

# Chart labels that run into one another or out of their chart, and tables that are cut off.
CLUTTER = """() => {
  const found = [];
  for (const chart of document.querySelectorAll(".chart svg")) {
    const frame = chart.getBoundingClientRect();
    const labels = [...chart.querySelectorAll("text")].map(
      text => [text.textContent, text.getBoundingClientRect()]);
    labels.forEach(([words, box], at) => {
      if (box.left < frame.left - 2 || box.right > frame.right + 2) found.push(words);
      for (const [others, other] of labels.slice(at + 1))
        if (Math.min(box.right, other.right) - Math.max(box.left, other.left) > 1
            && Math.min(box.bottom, other.bottom) - Math.max(box.top, other.top) > 2)
          found.push(`${words} / ${others}`);
    });
  }
  for (const grid of document.querySelectorAll(".grid"))
    if (grid.scrollWidth > grid.clientWidth + 1) found.push(grid.innerText.slice(0, 60));
  return found;
}"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page from a file. Whatever it logs, raises or asks for fails the test."""
    tab, path, events = browser.new_page(), tmp_path / "report.html", []
    tab.set_default_timeout(120_000)
    tab.set_viewport_size({"width": 1280, "height": 800})
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda what: events.append(str(what)))
    tab.on("request", lambda request: events.append(request.url))

    def opened(page):
        path.write_bytes(page)
        tab.goto(path.as_uri())
        return tab

    yield opened
    tab.close()
    assert events == [path.as_uri()]


@pytest.mark.slow
def test_the_first_screen_holds_what_a_board_needs(show, page):
    tab = show(page)
    for part in (".headlines", "#summary .grid", "#attention"):
        box = tab.locator(part).bounding_box()
        assert box["y"] + box["height"] <= 800
    links = tab.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))")
    assert [link for link in links if tab.locator(link).count() != 1] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "vary",
    [
        lambda pack: pack,
        lambda pack: with_alerts(
            split(pack, 5), ["make=Rolls-Royce Motor Cars, model_year=2020"] * 7
        ),
        in_small_coin,
    ],
    ids=["demo", "thirty products", "billions"],
)
def test_nothing_overlaps_or_is_cut_off_on_screen_or_on_paper(show, pack, vary):
    tab = show(write_page(vary(pack)))
    assert tab.evaluate(CLUTTER) == []
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": A4_WIDTH, "height": 800})
    assert tab.evaluate(CLUTTER) == []


@pytest.mark.slow
@pytest.mark.parametrize("font", ["DejaVu Sans", "DejaVu Serif", "Verdana", "Arial"])
def test_any_table_fits_the_printed_page(show, font):
    grids = [
        Grid(
            ["Product", *[header] * columns],
            [Row("The whole book", [cell] * columns, "total", spans=spans)],
        )
        for columns in (1, 4, 9, 16)
        for header in ("Year 1", "Unwinding of discount", "Cancellations", "Maximum")
        for cell in ("7", "+100.0%", "−888,888,888,888,888")
        for spans in ([], [Span(0, 1)])
    ]
    template = """{% from "parts.html" import table with context %}<!doctype html>
        <meta charset="utf-8"><link rel="icon" href="data:,">
        <style>{% include "report.css" %} :root { font-family: "{{ font }}" }</style>
        {% for grid in grids %}{{ table(grid) }}{% endfor %}"""
    page = Environment(loader=PackageLoader("onrisk.report")).from_string(template)
    tab = show(page.render(grids=grids, font=font, palette=palette).encode())
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": A4_WIDTH, "height": 800})
    assert tab.evaluate(CLUTTER) == []
    assert tab.locator("td").first.evaluate("cell => getComputedStyle(cell).fontSize") == "11.2px"


@pytest.mark.slow
def test_names_stay_text(show, pack):
    tab = show(write_page(renamed(pack)))
    assert tab.locator("script").count() == 1
    assert tab.locator("#summary tbody th").all_text_contents()[:-1] == AWKWARD_NAMES
    assert set(AWKWARD_NAMES) <= set(tab.locator("#run-off text").all_text_contents())


@pytest.mark.slow
def test_thousands_of_segments_sort_filter_and_search(show, pack):
    tab = show(write_page(with_dealers(pack, 3000)))
    part = tab.locator("#segments-and-prices")
    names = part.locator("tbody th")
    assert names.first.inner_text() == "<b>Dealer 2999"
    part.locator("select").select_option("make")
    assert sorted(names.all_inner_texts()) == ["Aster", "Borealis", "Corvid", "Dunlin"]
    part.locator("select").select_option("")
    part.locator("input").fill("dealer 100")
    assert part.locator("output").inner_text().startswith("11 of 3,")
    for first in ("<b>Dealer 1009", "<b>Dealer 100"):
        part.locator("th button", has_text="Contracts").click()
        assert names.first.inner_text() == first

    part.locator("input").fill("")
    part.locator("th button", has_text="Change of price").click()
    changes = part.locator("tbody td:last-child").all_text_contents()
    known = [float(each[:-1].replace("−", "-")) for each in changes if each != "n/a"]
    assert known == sorted(known, reverse=True) and set(changes[len(known) :]) == {"n/a"}
    tab.emulate_media(media="print")
    assert part.locator("tbody tr:visible").count() == 40


@pytest.mark.slow
def test_it_reads_without_scripts(browser, pack, page):
    tab = browser.new_context(java_script_enabled=False).new_page()
    tab.set_content(page.decode())
    segments = pack.table("loss_ratios").query("segment != 'ALL' and sale_year == 'ALL'")
    assert tab.locator("#segments-and-prices tbody tr:visible").count() == len(segments)
    assert tab.locator("input, button").count() == 0
    tab.close()
