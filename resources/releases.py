"""Signed releases: a quarter's publication, frozen for ever."""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path

from onrisk.errors import StoreError, UsageError
from onrisk.quarters import Quarter
from resources.atomic import write_atomically
from resources.manifest import Manifest, encode, fingerprint, split_address
from resources.publications import Publication
from resources.store import Store

PRIOR_RELEASE = "prior_release"


@dataclass(frozen=True)
class Release:
    """`warnings` are the checks that stood failed, without blocking, when it was signed."""

    id: str
    signed_by: str
    signed_at: str
    comment: str
    warnings: list[str]
    libraries: dict[str, str]
    publication: Publication

    @property
    def seal(self) -> str:
        """Through the manifests' ids, this one hash covers every byte of the release."""
        return fingerprint(asdict(self))


def parse_release_id(text: str) -> tuple[Quarter, int]:
    match = re.fullmatch(r"(\d{4}Q[1-4])\.([1-9]\d*)", text.upper())
    if match is None:
        raise UsageError(f"{text!r} is not a release. Write one like 2023Q4.1.")
    return Quarter.parse(match[1]), int(match[2])


def release_ids(store: Store, quarter: Quarter | None = None) -> list[str]:
    """Oldest first."""
    names = (path.stem for path in store.root.glob(f"releases/{quarter or '????Q?'}.*.json"))
    return sorted(names, key=parse_release_id)


def signed_quarters(store: Store) -> set[Quarter]:
    return {parse_release_id(name)[0] for name in release_ids(store)}


def read_release(store: Store, release_id: str) -> Release:
    release_id = "{}.{}".format(*parse_release_id(release_id))
    path = _path(store, release_id)
    if not path.is_file():
        signed = ", ".join(release_ids(store)) or "none"
        raise StoreError(f"There is no release {release_id} in {store.root}. Releases: {signed}.")
    content = path.read_bytes()
    try:
        fields = json.loads(content)["release"]
        release = Release(**{**fields, "publication": Publication(**fields["publication"])})
    except (ValueError, LookupError, TypeError):
        release = None
    if release is None or release.id != release_id or content != _encode(release):
        raise StoreError(f"{path} has been changed since it was signed. Restore it from a backup.")
    return release


def write_release(store: Store, release: Release) -> None:
    write_atomically(_path(store, release.id), _encode(release))


def prior_release(store: Store, at: str) -> Manifest | None:
    """At a quarter's `prior_release`: the reserves last signed for the quarter before, if any."""
    asset, quarter = split_address(at)
    if asset != PRIOR_RELEASE or quarter is None:
        return None
    if not (signed := release_ids(store, quarter.shift(-1))):
        return None
    release = read_release(store, signed[-1])
    reserves = release.publication.require(store, "reserves")
    store.file(reserves)
    notes = [f"The movement opens from release {release.id}."]
    return store.record(Manifest(at, reserves.files, notes=notes, made_at=release.signed_at))


def _encode(release: Release) -> bytes:
    return encode({"release": asdict(release), "seal": release.seal})


def _path(store: Store, release_id: str) -> Path:
    return store.root / "releases" / f"{release_id}.json"
