"""Settings of the liabilities and the bonus reserve."""

from onrisk.book.settings.section import Section


class LiabilitySettings(Section):
    pass


class BonusSettings(Section):
    pass
