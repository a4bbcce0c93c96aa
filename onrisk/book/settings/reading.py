"""How the book's files are read."""

from onrisk.book.settings.section import Section


class ReadingSettings(Section):
    pass
