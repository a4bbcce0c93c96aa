"""Loss ratios, alerts and rate indications of a closed book, and their exhibits."""

import re

import numpy as np
import pytest
from packs import AWKWARD_NAMES, changed, section, tables, text_of, with_alerts
from pytest import approx
from support import onrisk

from onrisk.report.page import write_page
from pipelines.summary import largest_products


def test_every_column_adds_up_to_the_accounts(pack):
    ratios, accounts = pack.table("loss_ratios"), pack.totals("liabilities").iloc[0]
    parts = ratios.query("segment != 'ALL' and sale_year != 'ALL'").groupby("by")
    assert set(parts.groups) == {"product", "dealer", "make", "model_year"}
    for column in ("net_written", "earned_premium", "paid", "outstanding", "ibnr"):
        assert parts[column].sum().to_numpy() == approx(accounts[column])
    products = ratios.query("by == 'product' and sale_year == 'ALL'").set_index("segment")
    assert products["future_claims"].to_dict() == approx(pack.reserves["expected_cost"].to_dict())
    years = ratios.query("segment == 'ALL'").pivot(
        index="sale_year", columns="by", values="future_claims"
    )
    assert np.ptp(years.to_numpy(), axis=1) == approx(0, abs=0.01)


def test_an_indication_agrees_with_the_price(pack, closed_book):
    terms = "--term-months 72 --term-usage 160000 --base-months 36 --base-usage 100000"
    options = "--deductible 100 --claim-limit 8000 --cancellations --sales-of EXT_BOTH"
    said = onrisk("price", closed_book, *terms.split(), *options.split(), "--like", "EXT_BOTH").out
    indicated = pack.table("rate_indications").set_index("segment").loc["EXT_BOTH"]
    price = float(re.search(r"expected_cost +(\S+)", said)[1])
    assert indicated["expected_cost"] == approx(price, rel=0.1)


@pytest.mark.slow
def test_the_page_shows_the_tables_figures(pack, page):
    ratios = pack.table("loss_ratios").query("by == 'product' and segment == 'ALL'")
    years, _ = tables(page, "loss-ratios")
    assert list(years["Ultimate ratio"]) == approx(100 * ratios["ultimate_loss_ratio"], abs=0.51)
    assert years.loc["All years", "Future claims"] == round(pack.whole["expected_cost"])
    [segments] = tables(page, "segments-and-prices")
    change = pack.table("rate_indications").set_index("segment")["indicated_change"]["D0001"]
    assert segments.loc["D0001", "Change of price"] == round(100 * change)


def test_a_manufacturer_sees_cost_per_vehicle(pack):
    def unpriced(rows):
        return rows.assign(
            **dict.fromkeys(rows.filter(regex="ratio|underlying_p[09]|change"), np.nan)
        )

    page = write_page(changed(pack, loss_ratios=unpriced, rate_indications=unpriced))
    assert "The ultimate cost per vehicle is" in section(page, "loss-ratios")
    assert "Change of price" not in section(page, "segments-and-prices")
    assert b"failed unexpectedly" not in page


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 6])
def test_each_alert_is_listed_and_drawn_with_its_name_as_text(pack, count):
    page = write_page(with_alerts(pack, AWKWARD_NAMES[:count]))
    assert page.count(b"<script") == 1
    assert ("No segment or component" in section(page, "alerts")) == (count == 0)
    labels = set(map(text_of, re.findall(r"<text[^>]*>(.*?)</text>", section(page, "alerts"))))
    assert set(AWKWARD_NAMES[:count]) <= labels


def test_the_terminal_adds_up_the_smaller_of_many_products(pack):
    whole = pack.table("reserves").iloc[-1].to_dict()
    products = [whole | {"product": f"P{at}", "present_value": at} for at in range(171)]
    first, *_, others, last = shown = largest_products([*products, whole])
    assert (len(shown), first["product"], others["product"]) == (26, "P170", "147 others")
    assert sum(row["present_value"] for row in shown[:-1]) == sum(range(171))
    assert (others["p95"], last["product"]) == (None, "ALL")
