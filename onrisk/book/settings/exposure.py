"""Settings of the usage curves and the exposure method."""

from onrisk.book.settings.section import Section


class ExposureSettings(Section):
    pass
