from functools import cache

import numpy as np
import pandas as pd
import pytest

from onrisk.api import Basis, Settings, book_from_frames, simulate_book
from onrisk.basis.pooled_products import WITHIN_CLASS
from onrisk.book import rating_classes
from onrisk.book.rating_classes import RatingClasses
from onrisk.methods.registry import method_class

pytestmark = pytest.mark.filterwarnings("ignore::onrisk.book.loading.RejectedRowsWarning")


def classes_of(sold, **terms):
    names = [f"P{row:04}" for row in range(len(sold))]
    broad = {"kind": "warranty", "term_from": "sale"}
    products = pd.DataFrame({"product": names, "contracts": sold, **broad, **terms})
    return RatingClasses.of(products, np.repeat(products.index, sold))


def test_an_ordinary_book_pools_nothing():
    classes = classes_of(np.ones(200, int))
    assert len(classes) == 200 and not classes.notes()


def test_large_products_stay_apart_and_small_ones_join_those_on_the_same_terms():
    classes = classes_of([500, *[3] * 299, 4], term_months=[24] * 101 + [np.nan] * 200)
    assert classes.labels == ["P0000", "P0001 and 99 like it", "P0300 and 199 like it"]
    assert np.bincount(classes.of_contract).tolist() == [500, 300, 601]
    assert "300 small ones are fitted in 2 classes" in classes.notes()[0]


def test_classes_stay_few_and_never_mix_kinds_whatever_the_terms():
    random = np.random.default_rng(1)
    kinds = random.choice(["warranty", "service_plan"], 3000)
    classes = classes_of(random.integers(1, 400, 3000), kind=kinds, deductible=np.arange(3000))
    assert len(classes) == 150 + 50 + 2
    assert (kinds[classes.leaders][classes.of_product] == kinds).all()


@cache
def simulated():
    return simulate_book(2000, seed=2, design="demo", futures=0)


def valued(method, parts, dearer=1.0):
    """With each product cut into parts, of which the first has dearer claims."""
    tables, settings = simulated().tables, Settings(**simulated().settings)
    products, contracts, claims = (tables[name] for name in ("products", "contracts", "claims"))
    part = contracts.index % parts
    is_dear = claims["contract_id"].isin(contracts["contract_id"][part == 0])
    products = products.drop(columns="claim_limit")
    changed = {
        "products": pd.concat(
            products.assign(product=products["product"] + f"_{n}") for n in range(parts)
        ),
        "contracts": contracts.assign(product=contracts["product"] + "_" + part.astype(str)),
        "claims": claims.assign(amount=claims["amount"] * np.where(is_dear, dearer, 1)),
    }
    book = book_from_frames("2023Q4", settings, **tables | changed)
    basis = Basis(book, settings)
    fitted = method_class(method).fit(book, basis, settings)
    return book, basis, fitted, fitted.forecast(book, basis)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["usage_frailty", "service_schedule"])
def test_cutting_products_into_hundreds_leaves_the_reserve_and_its_range(method):
    whole, (book, basis, fitted, cut) = valued(method, 1)[-1], valued(method, 60)
    assert len(book.products) > 300 and len(book.rating_classes) == 6
    assert cut.cells["cost"].sum() == pytest.approx(whole.cells["cost"].sum(), rel=0.01)
    assert any("classes of like terms" in note for note in fitted.notes)
    listed = fitted.assumptions(book, basis).query("term == 'product'")["level"]
    assert set(listed) == set(book.products["product"])

    owner = book.contracts["product"].to_numpy()[cut.cells["contract"]]
    product, cost = max(cut.cells["cost"].groupby(owner).sum().items(), key=lambda each: each[1])
    drawn = fitted.scenarios(book, cut, product, 4000, 1).sum(axis=1)
    assert drawn.mean() == pytest.approx(cost, rel=0.05)


def test_a_pooled_product_with_dear_claims_is_still_valued_as_dear(monkeypatch):
    monkeypatch.setattr(rating_classes, "MOST_PRODUCTS", 6)
    monkeypatch.setattr(rating_classes, "_MOST_APART", 0)
    book, basis, _, forecast = valued("usage_frailty", 3, dearer=3.0)
    owner = book.contracts["product"].to_numpy()[forecast.cells["contract"]]
    totals = forecast.cells[["claims", "cost"]].groupby(owner).sum()
    mean = totals["cost"] / totals["claims"]
    assert mean["EXT_BOTH_0"] / mean["EXT_BOTH_1"] == pytest.approx(3, rel=0.25)
    assert WITHIN_CLASS in set(basis.severity.assumptions()["term"])
