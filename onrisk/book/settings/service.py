"""Settings of the service_schedule method."""

from onrisk.book.settings.section import Section


class ServiceSettings(Section):
    pass
