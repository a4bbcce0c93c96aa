import pandas as pd
from cleaning import PRODUCTS, claim, clean, contract, reading

from assets.book import checks, declarations, input_suites, ledger_checks
from onrisk.settings.root import Settings


def test_doubtful_lines_are_counted_under_a_warning_with_their_money():
    contracts = [contract(vehicle_id="V", powertrain_months=60), contract("B", vehicle_id="V")]
    lines = [
        claim("1", status="DNY", amount=1200, component="ENG"),
        claim("2", status="DNY", amount=34.5),
        claim("3", status="open", amount=70),
        claim("3", status="paid", amount=65),
        claim("4", contract_id=None, vehicle_id="V", amount=9),
    ]
    cleaned = clean(contracts, lines)
    assert cleaned("known_claims")["amount"].sum() == 1378.5
    [unknown] = cleaned.faults(ledger_checks.words_are_known)
    assert "'DNY' (rows: 2; amount: 1,234.50)" in unknown
    assert "[values.claims.status]" in unknown
    versions, ambiguous = cleaned.faults(ledger_checks.claim_lines_are_plain)
    assert "70.00 in all, such as 3" in versions
    assert "9.00 in all, such as 4" in ambiguous
    [unnamed] = cleaned.faults(ledger_checks.terms_can_be_applied)
    assert "The claims name: ENG." in unnamed
    assert not cleaned.faults(ledger_checks.claims_have_a_cost)


def test_claims_that_all_cost_nothing_stop_the_close():
    lines = [claim("1", amount=0), claim("2", status="denied")]
    [fault] = clean(claims=lines).faults(ledger_checks.claims_have_a_cost)
    assert "column amount: 1 lines" in fault
    assert "column status: 1 lines" in fault


def test_terms_wrongly_counted_from_an_inferred_date_stop_the_close():
    used = {"in_service_date": None, "model_year": 2014, "sale_date": "2021-06-01"}
    names = [str(number) for number in range(20)]
    lines = [claim(name, contract_id=name) for name in names]
    cleaned = clean([contract(name, **used) for name in names], lines)
    [fault] = cleaned.faults(ledger_checks.inferred_dates_fit_the_claims)
    assert fault.startswith("20 of 20 claim lines")
    assert "for 20 from the model year" in cleaned.notes[0]


def test_among_hundreds_of_products_only_those_at_fault_are_named():
    names = [f"P{number:03}" for number in range(300)]
    products = [{"product": name, "kind": "warranty", "term_months": 60} for name in names]
    products[7]["term_months"] = 6
    products.append(PRODUCTS[0] | {"product": "NEVER SOLD", "term_months": 0})
    days = [f"2022-0{month}-01" for month in range(1, 6)]
    lines = [claim(day, contract_id=name, loss_date=day) for name in names for day in days]
    contracts = [contract(name, product=name) for name in names]
    methods = {"products": {"P01O": "exposure", "P002": "exposure"}}
    cleaned = clean(contracts, lines, products=products, methods=methods)
    assert cleaned.faults(checks.each_products_claims_fit_its_cover) == [
        "Many claim lines are outside cover on P007 (5 of 5). Check their terms."
    ]
    [misnamed] = cleaned.faults(declarations.methods_name_products)
    assert "and 296 others" in misnamed
    assert input_suites._few_rows_are_rejected("products", cleaned).passed


def test_mistyped_readings_warn_and_do_not_stop_the_close():
    days = pd.date_range("2019-07-01", periods=12, freq="QS").date
    odometers = [10000 + 5000 * at for at in range(12)]
    odometers[6] //= 10
    cleaned = clean(odometer=[reading(*each) for each in zip(days, odometers, strict=True)])
    [warning] = cleaned.faults(input_suites.few_readings_are_dropped)
    assert "8.3% of the readings" in warning
    assert input_suites._few_rows_are_rejected("odometer", cleaned).passed


def test_a_prior_may_name_a_product_of_a_book_with_no_products_table():
    priors = {"products": {name: {"loss_ratio": 0.7} for name in ("EXT", "EXY")}}
    cleaned = clean([contract(term_months=60)], products=[], expected_loss=priors)
    [misnamed] = cleaned.faults(declarations.priors_name_products)
    assert "names EXY" in misnamed


def test_a_provider_whose_only_claim_was_denied_can_close_on_a_prior():
    cleaned = clean(claims=[claim(status="denied")])
    assert cleaned.faults(ledger_checks.claims_have_a_cost)
    cleaned.settings = Settings(methods={"warranty": "bornhuetter_ferguson"})
    assert not cleaned.faults(ledger_checks.claims_have_a_cost)
