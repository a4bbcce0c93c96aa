import hashlib
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from packs import AWKWARD_NAMES, changed, renamed, section, split, tables, text_of
from pytest import approx

from onrisk.report.page import write_page


def headlines(page):
    return re.findall(r'<dd class="amount">(.*?)</dd>', section(page, "summary"))


def warnings(page):
    return [text_of(each) for each in re.findall(r'<li class="warning">.*?</li>', page.decode())]


def assert_shows(column, reserves, name):
    """Each product's row, and the total, is the figure in `reserves` to the nearest unit."""
    expected = reserves[name].rename({"ALL": "Whole book"})
    assert column.to_dict() == approx(expected.to_dict(), abs=0.51)


@pytest.mark.slow
def test_every_exhibit_is_shown_for_a_book_with_everything(pack, page):
    assert page.count(b'class="sentence"') == 19
    assert page.count(b'class="chart"') == 11 + bool(len(pack.table("alerts")))
    assert not re.search(r"\b(nan|None|inf)\b", text_of(page.decode()))


def test_the_fitted_assumptions_are_listed_and_the_fit_adds_up_to_the_claims(pack, page):
    table = pack.table("assumptions").query("method == 'usage_frailty'")
    assert {*table["part"]} == {"frequency", "severity", "usage", "delay", "cancellation"}
    assert {"age", "usage", "vintage", "calendar", "trend", "make"} <= {*table["term"]}
    assert "Claim rate by age" in section(page, "fitted-assumptions")
    totals = pack.table("actual_against_fitted").query("method == 'usage_frailty'").groupby("by")
    assert totals["fitted"].sum().tolist() == approx(totals["actual"].sum().tolist(), rel=0.03)


def test_the_first_screen_gives_the_reserve_its_range_and_its_change(pack, page):
    whole = pack.whole
    opening = pack.totals("movement").set_index("step")["amount"]["opening"]
    assert headlines(page) == [
        f"{whole['present_value']:,.0f}",
        f"{whole['p05']:,.0f} – {whole['p95']:,.0f}",
        f"{whole['present_value'] - opening:+,.0f}".replace("-", "−"),
    ]
    [products] = tables(page, "summary")
    for header, name in {"Reserve": "present_value", "5%": "p05", "95%": "p95"}.items():
        assert_shows(products[header], pack.reserves, name)


def test_every_exhibit_ties_to_reserves(pack, page):
    reserves, whole = pack.reserves, pack.whole
    reserve = approx(whole["present_value"], abs=5)

    [measures] = tables(page, "distribution")
    assert measures.loc["All future claims", "VaR 99.5%"] == round(whole["var_995"])
    assert f">{whole['present_value']:,.0f}</text>" in section(page, "distribution")

    [run_off] = tables(page, "run-off")
    assert_shows(run_off["Present value"], reserves, "present_value")
    assert_shows(run_off["Expected cost"], reserves, "expected_cost")
    assert run_off.iloc[:-1, :-2].to_numpy().sum() == approx(whole["expected_cost"], abs=15)

    [movement] = tables(page, "movement")
    assert_shows(movement["2023Q4"], reserves, "present_value")
    assert movement.iloc[-1, :-1].sum() == reserve

    [methods] = tables(page, "methods")
    assert methods.loc[["usage_frailty", "service_schedule"], "Present value"].sum() == reserve

    [actual] = tables(page, "actual-against-expected")
    assert list(actual.index) == list(run_off.index)
    assert actual["Actual cost"].iloc[:-1].sum() == approx(actual["Actual cost"].iloc[-1], abs=5)

    [swings] = tables(page, "sensitivities")
    assert 10 * swings.loc["Claim frequency, ±10%", "If higher"] == approx(
        whole["present_value"], abs=6
    )

    cover, _ = tables(page, "liabilities")
    assert cover.loc["Future claims, as booked", "Whole book"] == reserve

    files, *_, steps = tables(page, "reconciliation")
    steps = steps.iloc[:, 0]
    assert files.loc["Contracts, rows", "Kept"] == steps["Contracts kept"] == whole["contracts"]
    assert steps["Expected cost"] + steps["Discount"] == reserve
    assert steps["Indicated reserve"] == reserve

    [ties] = tables(page, "ties")
    assert list(ties.iloc[:, -1]) == ["Agrees"] * 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "column", "exhibit"),
    [
        ("cash_flows", "expected_cost", "Run-off"),
        ("movement", "amount", "Movement"),
        ("method_comparison", "present_value", "Methods"),
        ("sensitivities", "present_value", "Sensitivities"),
        ("liabilities", "future_claims", "Liabilities"),
        ("contract_reserves", "present_value", "Reconciliation"),
    ],
)
def test_an_exhibit_that_does_not_tie_is_the_first_warning(pack, table, column, exhibit):
    wrong = changed(pack, **{table: lambda rows: rows.assign(**{column: rows[column] * 1.0001})})
    assert warnings(write_page(wrong))[0].endswith(f"Do not rely on {exhibit}.")


def test_the_distribution_is_drawn_from_the_scenarios_behind_reserves(pack, page):
    assert not any("Do not rely" in warning for warning in warnings(page))
    said = warnings(write_page(replace(pack, outcomes=1.0001 * pack.outcomes)))
    assert said[0].endswith("Do not rely on Distribution.")


def test_every_finding_appears_once_with_warnings_first(pack):
    def findings(rows):
        said = [("note", False, "Aside")] + [("note", True, f"Behind {n}") for n in range(20)]
        said += [("warning", False, "Drift"), ("passed", True, "Fine")]
        columns = ["level", "behind_reserves", "message"]
        return pd.DataFrame(said, columns=columns).assign(source="a_step")

    page = write_page(changed(pack, findings=findings))
    listed = re.findall(r'<li class="(?:warning|note)"><b>\w+</b> (\w+(?: \d+)?)', page.decode())
    assert listed == ["Drift", *(f"Behind {n}" for n in range(20)), "Aside"]
    assert re.search(
        r"Behind 0 .* \d+ more notes in the appendix", text_of(section(page, "summary"))
    )


def test_a_missing_diagnostic_gives_its_reason_and_no_chart(pack):
    missing = {
        "movement": "movement",
        "usage_curves": "usage",
        "usage_curves_from_sale": "usage",
        "on_risk": "time-on-risk",
        "mean_cumulative_functions": "claims-by-age-and-usage",
        "backtest": "actual-against-expected",
    }
    results = {
        name: replace(pack.results[name], rows=pack.table(name)[:0], notes=["Not available. Why."])
        for name in (*missing, "method_ranking", "extrapolation")
    }
    page = write_page(replace(pack, results={**pack.results, **results}))
    for anchor in missing.values():
        assert text_of(section(page, anchor)).endswith("Not shown. Why.")
    assert headlines(page)[2] == "n/a"
    assert tables(page, "summary")[0]["Change"].isna().all()
    assert tables(page, "methods")[0]["Backtest rank"].isna().all()


def test_blank_is_never_shown_as_zero(pack):
    def blank(column, where):
        return lambda rows: rows.assign(**{column: rows[column].mask(rows.eval(where))})

    page = write_page(
        changed(
            pack,
            liabilities=lambda rows: rows.assign(upr=np.nan, premium_deficiency=np.nan),
            method_comparison=blank("present_value", "method == 'xgboost'"),
            sensitivities=blank("change", "assumption == 'usage'"),
            backtest=blank("expected_cost", "product == 'USED_24'"),
        )
    )
    cover, to_book = tables(page, "liabilities")
    assert np.isnan(cover.loc["Provided", "Whole book"])
    assert to_book[["Unearned premium reserve", "Total"]].isna().all(axis=None)
    assert "cannot be tested" in section(page, "liabilities")
    assert np.isnan(tables(page, "methods")[0].loc["xgboost", "Present value"])
    assert np.isnan(tables(page, "sensitivities")[0].loc["Future usage, ±10%", "If higher"])
    assert tables(page, "actual-against-expected")[0].loc["USED_24"].isna().all()
    assert "no forecast for USED_24" in section(page, "actual-against-expected")


@pytest.mark.slow
def test_a_fault_in_one_exhibit_is_reported_and_spares_the_rest(pack):
    page = write_page(changed(pack, on_risk=lambda rows: rows.drop(columns="month")))
    assert "Time on risk failed unexpectedly" in warnings(page)[0]
    assert page.count(b'class="sentence"') == 18


@pytest.mark.slow
def test_thirty_products_keep_the_first_screen_short_and_the_totals_whole(pack):
    many = split(pack, 5)
    page = write_page(many)
    [first] = tables(page, "summary")
    assert list(first.index[-2:]) == ["23 others", "Whole book"]
    assert first["Reserve"].iloc[:-1].sum() == approx(many.whole["present_value"], abs=5)
    assert_shows(tables(page, "distribution")[1]["Reserve"], many.reserves, "present_value")
    assert b"Do not rely" not in page


def test_names_stay_text(pack):
    page = write_page(renamed(pack))
    assert page.count(b"<script") == 1
    assert list(tables(page, "summary")[0].index[:-1]) == AWKWARD_NAMES
    labels = re.findall(r"<text[^>]*>(.*?)</text>", section(page, "run-off"))
    assert set(AWKWARD_NAMES) <= set(map(text_of, labels))


def test_the_bytes_are_the_same_every_time_and_in_any_style(pack, page):
    with matplotlib.rc_context({"font.size": 30, "axes.grid": True, "text.usetex": True}):
        assert write_page(pack) == page
    ids = re.findall(rb' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))


def test_the_assumptions_pin_every_file(pack, page, closed_book):
    shown = text_of(section(page, "assumptions"))
    for name in ("contracts.csv", "claims.csv", "onrisk.toml"):
        assert f"{name} {hashlib.sha256((closed_book / name).read_bytes()).hexdigest()}" in shown
    assert f"valuation.discount_rate {pack.settings.valuation.discount_rate}" in shown
