"""The shared fits of one book, each made when a method first asks for it."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from onrisk.blas import one_blas_thread
from onrisk.book.known import Book
from onrisk.book.sample import Sample
from onrisk.pool import Pool
from onrisk.settings.history import as_of
from onrisk.settings.root import Settings

if TYPE_CHECKING:
    from onrisk.basis.cancellation import Cancellation
    from onrisk.basis.delay import ReportingDelay
    from onrisk.basis.severity import Severity
    from onrisk.basis.usage import UsageModel


class Basis:
    """The fits that the methods share: `delay`, `cancellation`, `severity` and `usage`.

    Each is fitted when it is first read, and then kept, so pass one `Basis` to many calls of
    `quote`. In a close, each is an asset of its own and is read from the store instead.

    Args:
        book: The book to fit.
        settings: Its settings.
        pool: Workers for the fits. By default they run in this process.
        sample: The contracts that the exposure panel holds. By default it holds all.

    >>> from onrisk.api import Basis, Settings, book_from_frames, simulate_book
    >>> simulated = simulate_book(1000, design="stable", futures=0)
    >>> settings = Settings(**simulated.settings)
    >>> book = book_from_frames("2023Q4", settings, **simulated.tables)
    >>> basis = Basis(book, settings)
    >>> round(float(basis.delay.reported(0.1)), 1)  # the share reported 0.1 years after the loss
    0.9
    """

    def __init__(
        self, book: Book, settings: Settings, pool: Pool | None = None, sample: Sample | None = None
    ) -> None:
        self._book = book
        self._settings = as_of(settings, book.quarter)
        self._sample = sample
        self.pool = pool or Pool()

    @cached_property
    @one_blas_thread()
    def delay(self) -> "ReportingDelay":
        from onrisk.basis.delay import fit_delay

        return fit_delay(self._book, self._settings)

    @cached_property
    @one_blas_thread()
    def cancellation(self) -> "Cancellation":
        from onrisk.basis.cancellation import fit_cancellation

        return fit_cancellation(self._book, self._settings)

    @cached_property
    @one_blas_thread()
    def severity(self) -> "Severity":
        from onrisk.basis.severity import fit_severity

        return fit_severity(self._book, self._settings)

    @cached_property
    @one_blas_thread()
    def usage(self) -> "UsageModel":
        from onrisk.basis.usage import fit_usage

        return fit_usage(self._book, self._settings)

    @cached_property
    @one_blas_thread()
    def panel(self) -> pd.DataFrame:
        from onrisk.basis.panel import build_panel

        return build_panel(self._book, self, sample=self._sample)
