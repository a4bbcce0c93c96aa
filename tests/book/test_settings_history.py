import tomllib

import pytest

from onrisk.book.settings_file import parse_settings, validate_settings
from onrisk.errors import BookError
from onrisk.quarters import Quarter
from onrisk.settings.history import as_of, estimates_at, known_events
from onrisk.settings.keeping_apart import changed_estimates, keeping_apart

WHO = 'owner = "An actuary"\nreason = "Yields rose"\n'
MARCH = Quarter(2024, 1)


def change(start, *lines):
    return f'[[changes]]\nfrom = "{start}"\n{WHO}' + "\n".join(lines) + "\n"


def event(*lines):
    return f"[[events]]\nfrom = 2024-07-01\nfactor = 1.25\n{WHO}" + "\n".join(lines) + "\n"


def settings(*blocks):
    return parse_settings("\n".join(blocks).encode())


def test_each_quarter_has_the_changes_up_to_it_in_order_of_date():
    book = settings(
        '[valuation]\ndiscount_rate = 0.03\ninflation = 0.02\n[methods.products]\nA = "exposure"',
        change("2024Q3", "valuation.discount_rate = 0.05", 'unset = ["valuation.inflation"]'),
        change("2024Q1", "valuation.discount_rate = 0.04", 'methods.products.B = "development"'),
    )
    stored = validate_settings(book.model_dump(mode="json"))
    for history in (book, stored):
        dated = [as_of(history, MARCH.shift(step)) for step in range(-1, 3)]
        assert [each.valuation.discount_rate for each in dated] == [0.03, 0.04, 0.04, 0.05]
        assert [each.valuation.inflation for each in dated] == [0.02, 0.02, 0.02, None]
        assert [list(each.methods.products) for each in dated[:2]] == [["A"], ["A", "B"]]
        assert as_of(dated[-1], MARCH.shift(2)) == dated[-1]


def test_an_event_is_unknown_before_its_day_and_the_others_keep_their_numbers():
    book = settings(event("known_from = 2024-04-01"), event("known_from = 2024-03-31"), event())
    assert list(known_events(book, MARCH)) == [2, 3]
    assert list(known_events(book, MARCH.shift(1))) == [1, 2, 3]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (["valuation.discount_rate = 4"], "valuation.discount_rate = 4"),
        (["valuation.discount = 0.04"], "Did you mean valuation.discount_rate?"),
        (["discount_rate = 0.04"], "Did you mean valuation.discount_rate?"),
        (['methods.warranty = "nothing"'], "methods.warranty"),
        (['usage_unit = "mi"'], "usage_unit cannot be dated"),
        (['unset = ["valuation.rate"]'], "`unset` names 'rate'"),
        (["valuation.seed = 2", change("2024Q1", "valuation.seed = 3")], "changed twice"),
        ([], "it changes nothing"),
    ],
)
def test_a_bad_change_is_refused_by_name(lines, said):
    with pytest.raises(BookError) as refusal:
        settings(change("2024Q1", *lines))
    assert "in [[changes]] from 2024Q1" in str(refusal.value)
    assert said in str(refusal.value)


def test_the_printed_block_keeps_the_signed_quarter_and_todays_estimates_apart():
    before = '[valuation]\ninflation = 0.02\n[methods.products]\n"A 2.0" = "exposure"\n'
    today = settings(
        "[valuation]\nyield_curve = [[1, 0.03], [5, 0.04]]",
        '[methods.products]\n"B \\"x\\"" = "development"',
        '[[liabilities.curves]]\nproduct = "A"\nearned = [[12, 1]]',
    )
    assert "valuation.inflation: 0.02 -> unset" in changed_estimates(settings(before), today, MARCH)
    block = "\n".join(keeping_apart(settings(before), today, MARCH))
    assert tomllib.loads(block)["changes"][0]["from"] == "2024Q2"
    mended = settings(before, block)
    assert changed_estimates(settings(before), mended, MARCH) == []
    assert estimates_at(mended, MARCH.shift(1)) == today


def test_a_new_event_is_listed_until_it_is_dated():
    [listed] = changed_estimates(settings(), settings(event()), MARCH)
    assert listed == "event added: Yields rose"
    assert "known_from = 2024-04-01" in keeping_apart(settings(), settings(event()), MARCH)[0]
    assert changed_estimates(settings(), settings(event("known_from = 2024-04-01")), MARCH) == []
