"""What a quarter's figures are now. A close that fails or is killed leaves them as they were."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from onrisk.errors import StoreError
from onrisk.quarters import DECEMBER, Quarter
from resources.store.atomic import write_atomically
from resources.store.manifest import EXTRACTS, Manifest, encode
from resources.store.objects import Store


@dataclass(frozen=True)
class Publication:
    """Results that agree with one another, and everything that they were made from.

    `manifests` gives a manifest's id by its address, earlier quarters' included. `tables` names
    the quarter's tables, and `settings` holds every setting, defaults too. `latest_complete` is
    the last quarter that the files then covered.
    """

    quarter: str
    published_at: str
    onrisk_version: str
    latest_complete: str
    settings: dict[str, Any]
    tables: list[str]
    manifests: dict[str, str]

    @property
    def year_end_month(self) -> int:
        """Settings that were published before a book could have a calendar say nothing of it."""
        return int(self.settings.get("calendar", {}).get("year_end_month", DECEMBER))

    @property
    def valued(self) -> Quarter:
        """Its quarter, in the calendar that it was closed under."""
        return Quarter.parse(self.quarter).in_calendar(self.year_end_month)

    def manifest(self, store: Store, asset: str) -> Manifest | None:
        for at in (f"{self.quarter}/{asset}", f"{EXTRACTS}/{asset}"):
            if at in self.manifests:
                return store.manifest(at, self.manifests[at])
        return None

    def require(self, store: Store, asset: str) -> Manifest:
        if (manifest := self.manifest(store, asset)) is None:
            raise StoreError(
                f"{asset} was not made in that close of {self.quarter}. Make it with "
                f"`onrisk run --quarter {self.quarter}`."
            )
        return manifest

    def sources(self, store: Store) -> dict[str, Manifest]:
        """What came from outside, and so no step could make again: snapshots, and a release.

        Their bytes are checked here, since a close takes its sources on trust.
        """
        made = (store.manifest(*item) for item in self.manifests.items())
        sources = {manifest.address: manifest for manifest in made if not manifest.code}
        for manifest in sources.values():
            for name in manifest.files:
                store.file(manifest, name)
        return sources


def read_publication(store: Store, quarter: Quarter) -> Publication | None:
    path = _path(store, quarter)
    try:
        return Publication(**json.loads(path.read_bytes())) if path.exists() else None
    except (ValueError, TypeError):
        raise StoreError(f"{path} is damaged. Delete it and run {quarter} again.") from None


def write_publication(store: Store, publication: Publication) -> None:
    write_atomically(_path(store, publication.valued), encode(asdict(publication)))


def withdraw_publication(store: Store, quarter: Quarter) -> None:
    """The quarter is no longer closed. Its results stay in the store until it is cleaned."""
    _path(store, quarter).unlink()


def published_quarters(store: Store) -> list[Quarter]:
    return sorted(Quarter.parse(path.stem) for path in store.root.glob("quarters/????Q?.json"))


def all_publications(store: Store) -> list[Publication]:
    return [each for at in published_quarters(store) if (each := read_publication(store, at))]


def _path(store: Store, quarter: Quarter) -> Path:
    return store.root / "quarters" / f"{quarter}.json"
