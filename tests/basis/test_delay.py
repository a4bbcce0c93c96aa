import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onrisk.basis.delay import ReportingDelay, delay_distribution, fit_delay
from onrisk.book.loading import book_from_frames
from onrisk.settings.root import Settings
from onrisk.synthetic.book import simulate_book

DAY = 1 / 365.25


def test_right_truncation_is_undone():
    random = np.random.default_rng(1)
    delay = random.geometric(1 / 60, 40_000) - 1
    window = random.exponential(200, 40_000).astype(int)  # a fast-growing book
    seen = delay <= window
    shares = delay_distribution(delay[seen], window[seen])
    truth = 1 - (1 - 1 / 60) ** (np.arange(200) + 1)
    assert shares[:200] == pytest.approx(truth, abs=0.015)
    assert (delay[seen] <= 60).mean() > truth[60] + 0.08


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 50)), max_size=60))
def test_the_shares_rise_to_one(pairs):
    delay, window = np.sort(np.array(pairs, dtype=int).reshape(-1, 2)).T
    shares = delay_distribution(delay, window)
    assert (np.diff(shares, prepend=0) >= 0).all()
    assert shares[-1] == 1


def test_shares_by_lag_and_over_a_span():
    delay = ReportingDelay({"warranty": np.array([0.2, 0.6, 1.0])})
    assert delay.reported(DAY * np.array([-0.5, 0.5, 1.5, 900])) == pytest.approx([0, 0.2, 0.6, 1])
    spans = DAY * np.array([[0, 4], [-1, 1], [1.5, 1.5], [50, 60]])
    assert delay.mean_reported(*spans.T) == pytest.approx([0.7, 0.1, 0.6, 1])


def test_a_book_without_report_dates_has_no_late_claims():
    tables = simulate_book(300, design="stable", futures=0).tables
    tables["claims"] = tables["claims"].drop(columns=["report_date", "paid_date"])
    delay = fit_delay(book_from_frames("2023Q4", Settings(), **tables), Settings())
    assert delay.mean_reported(0, 0.1) == 1
    assert "none is taken as late" in delay.notes[0]


def test_a_book_too_young_to_show_its_delays_says_so():
    tables = simulate_book(3000, design="stable", futures=0).tables
    tables["claims"] = tables["claims"].query(
        "loss_date > @start", local_dict={"start": pd.Timestamp("2023-09-01")}
    )
    delay = fit_delay(book_from_frames("2023Q4", Settings(), **tables), Settings())
    assert "cannot be seen yet" in delay.notes[0]


def _delay_with_reports(report_date):
    """The delay fitted to a book whose report dates are a function of its loss dates."""
    tables = simulate_book(6000, design="stable", futures=0).tables
    claims = tables["claims"].drop(columns="paid_date")
    tables["claims"] = claims.assign(report_date=report_date(pd.to_datetime(claims["loss_date"])))
    settings = Settings(data_through="2023-12-31")
    return fit_delay(book_from_frames("2023Q4", settings, **tables), settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batch", "sent_after", "days_missing"),
    [
        (pd.offsets.MonthEnd(0), 0, 0),
        (pd.offsets.QuarterEnd(0), 0, 0),
        (pd.offsets.MonthEnd(0), 5, 31),
        (pd.offsets.QuarterEnd(0), 15, 92),
    ],
)
def test_batches_leave_out_only_the_losses_not_yet_sent(batch, sent_after, days_missing):
    delay = _delay_with_reports(lambda loss: loss + batch + pd.Timedelta(days=sent_after))
    lags = np.arange(400)
    assert delay.reported(DAY * (lags + 0.5)) == pytest.approx(1.0 * (lags >= days_missing))
    assert "follow the calendar" in delay.notes[0]


def test_delays_that_ignore_the_calendar_stay_daily():
    random = np.random.default_rng(1)
    delay = _delay_with_reports(
        lambda loss: loss + pd.to_timedelta(random.integers(0, 20, len(loss)), "D")
    )
    assert delay.reported(DAY * np.array([4.5, 14.5])) == pytest.approx([0.25, 0.75], abs=0.04)
    assert not delay.notes
