"""Service plans in a close."""

import pytest
from service_books import World, simulate
from support import onrisk, write_book

from assets.catalogue import all_steps
from onrisk.book.known import to_frame
from onrisk.quarters import Quarter
from resources.open_book import open_book
from resources.store.objects import Store


def table(book, name):
    return onrisk("export", book, name).frame


def test_the_demo_has_curves_and_take_up(closed_book):
    summary = table(closed_book, "service_curve_summary").query("product == 'ALL'")
    months = summary.set_index("statistic")["months"]
    assert months["lower_quartile"] < months["median"] < months["upper_quartile"]
    curves = table(closed_book, "service_curves").groupby("product")["survival"]
    assert curves.is_monotonic_decreasing.to_dict() == dict.fromkeys(
        ["ALL", "PLAN_42", "PLAN_60"], True
    )
    second = table(closed_book, "service_take_up").query("service == 2")
    assert list(second["claimed"]) == pytest.approx([0.9, 0.9], abs=0.04)


def verdicts(folder):
    with open_book(folder, Store(folder / "store"), all_steps) as book:
        return to_frame(book.table("service_curve_is_current", Quarter(2023, 4)))


@pytest.mark.slow
def test_a_change_of_pace_is_a_warning(tmp_path):
    for name, frame in simulate(World(shift=(-1.0, 1.5)), 1500)[0].items():
        frame.to_parquet(tmp_path / f"{name}.parquet", index=False)
    found = verdicts(tmp_path)
    assert list(found["passed"]) == [False, False]
    assert found["message"].str.contains("sooner than before").all()


@pytest.mark.slow
def test_a_book_without_plans_raises_no_warning(tmp_path):
    assert verdicts(write_book(tmp_path, contracts=200)).empty  # It neither passes nor fails.
