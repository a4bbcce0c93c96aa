import pandas as pd

from onrisk.accounts.to_date import joined


def expenses(product="A", **lines):
    rows = pd.DataFrame({"line": list(lines), "amount": list(lines.values())})
    return rows.assign(product=product, account="claim_expenses")


def test_periods_are_added_and_a_break_between_them_is_a_restatement():
    march = expenses(opening=10, change=5, closing=15)
    june = expenses(opening=14, change=-2, events=3, closing=15)
    last_year = expenses("GONE", opening=7, change=1, method=2, closing=10)
    whole = joined([march, june], last_year).query("product == 'ALL'").set_index("line")
    assert list(whole.index) == ["opening", "restatement", "change", "method", "events", "closing"]
    assert list(whole["amount"]) == [10, -1, 3, 0, 3, 15]
    assert list(whole["last_year"]) == [7, 0, 1, 2, 0, 10]
    assert joined([march])["last_year"].isna().all()
