"""Settings of the shared fits and of the scenarios."""

from onrisk.book.settings.section import Section


class BasisSettings(Section):
    pass


class SimulationSettings(Section):
    pass
