from types import SimpleNamespace

import pandas as pd
import pytest
from hand_books import NO_LINES
from poisson_book import Valued, simulate

from assets.monitoring.underwriting import contract_segments
from onrisk.accounts.claims import ClaimCosts
from onrisk.accounts.contracts import contract_positions
from onrisk.accounts.earning import Earning
from onrisk.book.sql import models
from onrisk.methods.forecasting import forecast_of
from onrisk.valuation.amounts import Discount


@pytest.mark.slow
def test_segments_share_out_the_reserve_as_an_override_leaves_it():
    contracts, claims = (simulate(200)[name] for name in ("contracts", "claims"))
    is_beta = contracts["make"] == "Beta"
    contracts = contracts.assign(
        product=is_beta.map({True: "B", False: "A"}), dealer=contracts.index % 3, term_months=36
    )
    dearer = claims["contract_id"].isin(contracts.query("dealer == 0")["contract_id"])
    claims = claims.assign(amount=claims["amount"] * (1 + dearer))
    valued = Valued({"contracts": contracts, "claims": claims}, reporting={"by": ["dealer"]})
    book, basis, method = valued.book, valued.basis, valued.fit("usage_frailty")
    forecast = forecast_of(method, book, basis)
    cells = forecast.cells.eval("expected_cost = cost").eval("present_value = cost")
    costs = ClaimCosts(book, basis, cells, forecast.past, NO_LINES)
    tripled = 1.0 + 2 * is_beta.to_numpy()
    booked = contract_positions(
        Earning(costs, valued.settings.liabilities), Discount((0,)), tripled
    )
    tables = {
        "known_contracts": book.contracts,
        "product_methods": book.products.assign(method="usage_frailty"),
        "future_claims": cells,
        "claims_baseline": method.baseline(book, basis),
        "contract_liabilities": booked,
    }
    no_alerts = pd.DataFrame(columns=["by", "component", "level", "onset"])
    inputs = SimpleNamespace(
        settings=valued.settings,
        book=lambda: book,
        table=tables.get,
        model=lambda _: SimpleNamespace(alerts=no_alerts),
        manifest=lambda _: SimpleNamespace(refusal=None),
        note=lambda *_: None,
    )
    tables["contract_segments"] = contract_segments.compute(inputs)

    ratios = models()["loss_ratios"].run(tables.get, book.quarter, valued.settings).to_pandas()
    whole = ratios.query("segment == 'ALL' and sale_year == 'ALL'")
    assert list(whole["future_claims"]) == pytest.approx(2 * [booked["future_cost"].sum()])
    assert list(whole["underlying_loss_ratio"]) == pytest.approx(
        list(whole["ultimate_loss_ratio"]), rel=0.04
    )
