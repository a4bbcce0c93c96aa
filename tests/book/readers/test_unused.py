"""The warning of a column that is not read, and could change the figures.

Headers and words are mostly Finnish, of which onrisk knows none, so only the shapes can tell.
"""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from onrisk.book.readers.formats import options_for
from onrisk.book.readers.table import read_table
from onrisk.book.readers.unused.doubts import unused_warnings
from onrisk.book.schemas import INPUT_TABLES
from onrisk.book.settings_file import validate_settings
from onrisk.errors import BookError
from tests.small_book import small_book

CONTRACTS, CLAIMS = small_book()
FRAMES = {"contracts": CONTRACTS, "claims": CLAIMS}


def warnings(table, frame, files=None, **settings):
    """`files` gives each row's file. The layout is that of a European spreadsheet."""
    schema, settings = INPUT_TABLES[table], validate_settings(settings)
    style = {"index": False, "sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
    parts = {table: frame} if files is None else dict(iter(frame.groupby(files)))
    extracts = {
        f"{name}.csv": read_table(rows.to_csv(**style).encode(), schema, settings, name=str(name))
        for name, rows in parts.items()
    }
    return unused_warnings(schema, extracts, options_for(table, settings), settings)


def pick(rows, words, shares=None):
    return np.random.default_rng(2).choice(words, len(rows), p=shares)


def later(dates, low, high):
    return dates + pd.to_timedelta(np.random.default_rng(3).integers(low, high, len(dates)), "D")


def some(values, share):
    return values.where(np.random.default_rng(4).random(len(values)) < share)


def other_money(rows):
    return np.random.default_rng(5).gamma(2, 150, len(rows)).round(2)


def distance(claims):
    sold = claims.contract_id.map(CONTRACTS.set_index("contract_id").sale_date)
    return (claims.loss_date - sold).dt.days * 45


MATTERS = {
    "refusals": ("claims", lambda c: pick(c, ["maksettu", "hylätty"], [0.9, 0.1]), "status ="),
    "codes": ("claims", lambda c: pick(c, [1, 2, 9]), "status ="),
    "many codes": (
        "claims",
        lambda c: pick(c, ["OK"] * 60 + [f"R{n}" for n in range(20)]),
        "any oth",
    ),
    "odometers": ("claims", distance, "odometer ="),
    "a second term": ("contracts", lambda c: pick(c, [12, 24]), "base_months ="),
    "a mark": ("claims", lambda c: pick(c, ["", "x"], [0.95, 0.05]), "claim_type ="),
    "known words": ("claims", lambda c: pick(c, ["Warranty", "Goodwill"]), "holds 'Goodwill'"),
    "guessed words": ("claims", lambda c: pick(c, ["payé", "refusé"]), 'denied = ["refusé"]'),
    "gross": ("claims", lambda c: (c.amount * 2.5).round(2), 'instead, put amount = "Sarake"'),
    "a reserve": ("claims", lambda c: some(c.amount * 0 + other_money(c), 0.1), '["amount", "S'),
    "labour": ("claims", other_money, 'amount = ["amount", "Sarake"]'),
    "currencies": ("claims", lambda c: pick(c, ["EUR", "SEK"]), "Convert them to one"),
    "reports": ("claims", lambda c: later(c.loss_date, 0, 60), "report_date ="),
    "payments": ("claims", lambda c: some(later(c.loss_date, 5, 60), 0.9), "paid_date ="),
    "refusal dates": ("claims", lambda c: some(later(c.loss_date, 5, 60), 0.2), "sql/claims.sql"),
    "ends": ("contracts", lambda c: later(c.sale_date, 700, 1100), "end_date ="),
    "cancellations": (
        "contracts",
        lambda c: some(later(c.sale_date, 0, 700), 0.1),
        "cancel_date =",
    ),
    "deliveries": ("contracts", lambda c: later(c.sale_date, -900, 0), "in_service_date ="),
    "limits": ("contracts", lambda c: pick(c, [100_000, 150_000]), "term_usage ="),
    "commission": ("contracts", lambda c: (c.premium * 0.3).round(2), "commission ="),
    "refunds": ("contracts", lambda c: some(c.premium * 0 + other_money(c), 0.1), "refund ="),
    "actions": ("contracts", lambda c: pick(c, ["New", "Cancel"]), "transaction ="),
    "standing": (
        "contracts",
        lambda c: pick(c, ["Actif", "Résilié"]),
        "day of each as cancel_date",
    ),
}
HARMLESS = {
    "blank": ("claims", lambda c: pick(c, ["", "NULL"])),
    "one word": ("claims", lambda c: "EUR"),
    "the contract's make": (
        "claims",
        lambda c: c.contract_id.str[-1].map(lambda n: "ABC"[int(n) % 3]),
    ),
    "the year": ("claims", lambda c: c.loss_date.dt.year),
    "labour hours": ("claims", lambda c: (other_money(c) / 100).round(1)),
    "invoice numbers": ("claims", lambda c: np.arange(len(c)) + 1000),
    "row numbers": ("claims", lambda c: np.random.default_rng(1).permutation(len(c))),
    "remarks": ("claims", lambda c: "työ " + c.claim_id),
    "a copy": ("claims", lambda c: c.amount),
    "the export's date": ("claims", lambda c: pd.Timestamp("2024-01-15")),
    "a factor": ("contracts", lambda c: pick(c, ["bensiini", "diesel"])),
    "states": ("contracts", lambda c: pick(c, ["RI", "CA", "TX"])),
    "power": ("contracts", lambda c: pick(c, [66, 85, 110, 140])),
    "births": ("contracts", lambda c: later(c.sale_date, -25_000, -7000)),
    "bookings": ("contracts", lambda c: later(c.sale_date, 0, 10)),
}


@pytest.mark.parametrize("kind", MATTERS)
def test_a_column_is_found_by_its_shape_until_the_line_given_ignores_it(kind):
    table, cells, advice = MATTERS[kind]
    frame = FRAMES[table].assign(Sarake=cells)
    [warning] = warnings(table, frame)
    assert warning.startswith(f"{table}.csv: the column 'Sarake' is not used")
    assert advice in warning
    line, section = re.search(r"put (ignore = .*) under (\[.*\])", warning).groups()
    assert not warnings(table, frame, **tomllib.loads(f"{section}\n{line}"))


@pytest.mark.parametrize("kind", HARMLESS)
def test_a_column_that_changes_nothing_draws_none(kind):
    table, cells = HARMLESS[kind]
    assert not warnings(table, FRAMES[table].assign(Sarake=cells))


def test_the_money_is_shown_by_value_over_all_the_files():
    claims = CLAIMS.assign(Tila=pick(CLAIMS, ["maksettu", "hylätty"]))
    [warning] = warnings("claims", claims, files=claims.loss_date.dt.year)
    for word, amounts in claims.groupby("Tila").amount:
        assert f"{word!r} ({amounts.sum():,.2f} in {len(amounts)} rows)" in warning
    assert not warnings("claims", claims, columns={"claims": {"status": "Tila"}})


def test_a_usual_header_is_enough():
    [warning] = warnings("contracts", CONTRACTS.assign(EXPIRYMILES=CONTRACTS.index + 61_234))
    assert 'end_odometer = "EXPIRYMILES"' in warning
    flagged = CONTRACTS.assign(**{"Is Cancelled": pick(CONTRACTS, ["Y", "N"])})
    assert "sql/contracts.sql" in warnings("contracts", flagged)[0]


def test_the_parts_of_the_amount_draw_none_but_what_it_leaves_out_does():
    parts = CLAIMS.assign(Osat=CLAIMS.amount, Työ=other_money(CLAIMS), Omavastuu=100)
    assert not warnings("claims", parts.assign(amount=(parts.Osat + parts.Työ - 100).round(2)))
    net = CLAIMS.assign(Brutto=CLAIMS.amount * 2, Jälleenvakuutus=CLAIMS.amount * 1.5)
    assert len(warnings("claims", net.assign(amount=CLAIMS.amount * 0.5))) == 2


def test_lines_whose_sign_already_says_what_they_are_draw_none():
    recoveries = CLAIMS[::5].assign(amount=-20, Laji="takautuminen")
    assert not warnings("claims", pd.concat([CLAIMS.assign(Laji="korvaus"), recoveries]))


def test_a_second_status_draws_one_only_if_it_says_more():
    decided = CLAIMS.assign(Stage=pick(CLAIMS, ["Approved", "Declined"]))
    assert warnings("claims", decided.assign(status="Closed"))
    assert not warnings("claims", decided.assign(status=decided.Stage))


def test_a_word_that_marks_further_rows_of_a_contract_is_a_transaction():
    reversals = CONTRACTS[::7].assign(Tapahtuma="peruutus", premium=-50)
    [warning] = warnings("contracts", pd.concat([CONTRACTS.assign(Tapahtuma="uusi"), reversals]))
    assert 'transaction = "Tapahtuma"' in warning


def test_stacked_loss_runs_stop_the_reading_and_a_few_copies_warn():
    days = pd.to_datetime(["2023-09-30", "2023-12-31"])
    runs = pd.concat(CLAIMS[CLAIMS.loss_date <= day].assign(Tilanne=day) for day in days)
    with pytest.raises(BookError, match='as_at_date = "Tilanne"'):
        warnings("claims", runs)
    assert not warnings("claims", runs, columns={"claims": {"as_at_date": "Tilanne"}})
    assert not warnings("claims", runs, files=runs.Tilanne.dt.month, reading={"repeats": "latest"})
    resent = pd.concat([CLAIMS.assign(Tilanne=days[0]), CLAIMS[-30:].assign(Tilanne=days[1])])
    assert "repeat another row" in warnings("claims", resent)[0]


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Tilanne", ["30.06.2023", "31.12.2023"]),
        ("Tilanne", ["Q2 2023", "Q4 2023"]),
        ("report_date", ["30.06.2023", "31.12.2023"]),
    ],
)
def test_loss_runs_are_found_though_every_amount_has_developed(header, stamps):
    first = CLAIMS[CLAIMS.loss_date < "2023-07"].assign(amount=100, **{header: stamps[0]})
    with pytest.raises(BookError, match=f"{header}.*as_at_date"):
        warnings("claims", pd.concat([first, CLAIMS.assign(**{header: stamps[1]})]))


def test_a_payment_and_its_balance_a_month_later_are_no_loss_runs():
    posted = CLAIMS.loss_date + pd.offsets.MonthEnd(0)
    balances = CLAIMS.assign(amount=other_money(CLAIMS), entry_date=posted + pd.offsets.MonthEnd())
    assert not warnings("claims", pd.concat([CLAIMS.assign(entry_date=posted), balances]))
