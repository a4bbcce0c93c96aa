"""Signing a quarter again never has anything posted twice."""

import shutil
from dataclasses import replace

import pytest
from support import onrisk

from assets.catalogue import all_steps
from onrisk.quarters import Quarter
from pipelines.signing import sign_off
from resources.open_book import open_book
from resources.store.objects import store_of
from resources.store.releases import read_release

QUARTER = Quarter(2023, 4)


def close_and_sign(folder):
    """The release, and what was out of date when the book was opened."""
    with open_book(folder, store_of(folder, None), all_steps) as book:
        planned = book.close.graph.plan()
        stale = book.unpublished(QUARTER, planned)
        book.publish(QUARTER, planned)
        return sign_off(book, QUARTER, "An actuary", "").id, stale


def to_post(folder, release):
    return onrisk("export", folder, "journal_adjustment", "--release", release).frame


@pytest.mark.slow
def test_each_release_posts_only_what_is_new(small_close, tmp_path):
    folder = shutil.copytree(small_close, tmp_path / "book")
    assert close_and_sign(folder) == close_and_sign(folder) == ("2023Q4.1", [])
    assert to_post(folder, "2023Q4.1").equals(onrisk("export", folder, "journal").frame)

    # The same files and software give a new release once a result has another record.
    store = store_of(folder, None)
    signed = read_release(store, "2023Q4.1").publication.require(store, "payment_lags")
    store.record(replace(signed, made_at="2000-01-01T00:00:00+00:00"))
    assert close_and_sign(folder)[0] == "2023Q4.2"
    assert to_post(folder, "2023Q4.2").empty
    assert close_and_sign(folder) == ("2023Q4.2", [])
