"""Settings of the copula method."""

from onrisk.book.settings.section import Section


class CopulaSettings(Section):
    pass
