"""Claim lines that are not more cost: recoveries, and the copies in stacked loss runs."""

import pytest

from onrisk.book.rejections import describe_rejections
from tests.cleaning import claim, clean, rules


@pytest.mark.slow
@pytest.mark.parametrize("written", [30, -30])
def test_a_recovery_lowers_its_claim_from_the_day_it_is_known(written):
    recovery = claim(amount=written, claim_type="recovery", report_date="2022-08-01")
    before, after = (clean(claims=[claim(), recovery], at=at) for at in ("2022Q2", "2022Q3"))
    assert before("known_claims")["amount"].tolist() == [100]
    assert after("known_claims")["amount"].tolist() == [70]
    assert after("known_goodwill").empty
    assert after("reconciliation").set_index("table").loc["claims", "amount_read"] == 70


def test_a_recovery_of_no_claim_is_rejected_in_the_open():
    assert rules(clean(claims=[claim(claim_type="recovery")]), "claims") == {2: "net_recovery"}


@pytest.mark.slow
@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize(
    ("at", "amounts"), [("2022Q1", [100]), ("2022Q3", [100, 40]), ("2022Q4", [175, 40])]
)
def test_each_quarter_uses_the_loss_run_known_at_its_end(has_ids, at, amounts):
    first, second = ("1", "2") if has_ids else (None, None)
    claims = [
        claim(first, amount=150, as_at_date="2022-12-31"),
        claim(first, amount=25, as_at_date="2022-12-31"),
        claim(second, loss_date="2022-08-01", amount=40, as_at_date="2022-12-31"),
        claim(first, as_at_date="2022-06-30"),
        claim(first, as_at_date="2022-09-30"),
        claim(second, loss_date="2022-08-01", amount=40, as_at_date="2022-09-30"),
    ]
    known = clean(claims=claims, at=at)("known_claims")
    assert known["amount"].tolist() == amounts
    assert (known["report_date"] == known["loss_date"]).all()


def test_a_blank_cell_is_named_by_its_column():
    claims = [
        claim(amount=None),
        claim(amount=None),
        claim(loss_date=None),
        claim(contract_id=None),
    ]
    lines = describe_rejections(clean(claims=claims)("rejected_rows"))
    assert [line.partition(":")[0] for line in lines] == [
        "claims, rows 2, 3, column amount",
        "claims, row 5, column contract_id",
        "claims, row 4, column loss_date",
    ]
