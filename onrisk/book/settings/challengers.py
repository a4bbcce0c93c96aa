"""Settings of the challenger methods."""

from onrisk.book.settings.section import Section


class ChallengerSettings(Section):
    pass
