"""Settings of the usage_frailty method."""

from onrisk.book.settings.section import Section


class UsageFrailtySettings(Section):
    pass
