"""Settings of the backtest and the sensitivities."""

from onrisk.book.settings.section import Section


class BacktestSettings(Section):
    pass
