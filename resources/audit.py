"""Checking a release's bytes, and redoing its figures from its own snapshots."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from onrisk.book.settings_file import validate_settings
from onrisk.errors import StoreError
from onrisk.tables import WHOLE_BOOK
from resources.engine.close import Close
from resources.engine.progress import Progress
from resources.engine.task import Catalogue
from resources.engine.workers import local_workers
from resources.store.manifest import Manifest
from resources.store.objects import Store
from resources.store.publications import Publication
from resources.store.tables import read_frame

# Another processor may round the last digits of a fit differently.
TOLERANCE = 1e-6

# The table and the columns that hold sentences, which a later version may word differently.
WORDS = ("findings", "note", "remedy", "unreadable")


@dataclass(frozen=True)
class Recomputed:
    """`difference` is the largest in any column, relative to that column's largest value.

    For `reserves`, `reserve` says how far the whole book's present value has moved.
    """

    table: str
    difference: float
    where: str = ""
    reserve: str = ""

    @property
    def agrees(self) -> bool:
        return self.difference <= TOLERANCE


def find_damage(store: Store, publication: Publication) -> list[str]:
    """A sentence for each stored file that is missing, changed or added."""
    damage = []
    for at, manifest_id in publication.manifests.items():
        try:
            manifest = store.manifest(at, manifest_id)
        except StoreError:
            damage.append(f"{store.manifest_path(at, manifest_id)} is missing or changed.")
            continue
        for path in store.damaged_files(manifest):
            damage.append(f"{path} ({at}) is {'changed' if path.exists() else 'missing'}.")
        named = {store.folder(manifest) / name for name in manifest.files}
        present = (path for path in store.folder(manifest).rglob("*") if not path.is_dir())
        added = (path for path in present if path not in named)
        damage += [f"{path} ({at}) was added." for path in added]
    return damage


def recompute(
    store: Store,
    publication: Publication,
    empty: Store,
    catalogue: Catalogue,
    progress: Progress,
) -> Iterator[Recomputed]:
    """Redo every table in an empty store, so that nothing can be reused."""
    sources = publication.sources(store)
    for manifest in sources.values():
        empty.folder(manifest).mkdir(parents=True, exist_ok=True)
        for name in manifest.files:
            (empty.folder(manifest) / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(store.folder(manifest) / name, empty.folder(manifest) / name)
    settings = validate_settings(publication.settings)
    with Close(catalogue, empty, sources, settings, local_workers(), progress) as close:
        yield from _recomputed(store, publication, close)


def _recomputed(store: Store, publication: Publication, close: Close) -> Iterator[Recomputed]:
    empty = close.store
    tables = [name for name in publication.tables if name not in WORDS]
    close.start(publication.valued, close.steps.keys() & tables)
    for table in tables:
        if table not in close.steps:
            yield Recomputed(table, np.inf, "this version of onrisk does not make it.")
            continue
        redone = close.build(table, publication.valued)
        was = publication.require(store, table)
        compared = _compare(table, store, was, empty, redone)
        if table == "reserves" and redone.refusal is None:
            moved = _movement(read_frame(store, was), read_frame(empty, redone))
            compared = replace(compared, reserve=moved)
        yield compared


def _movement(signed: pd.DataFrame, redone: pd.DataFrame) -> str:
    then, now = (
        rows.set_index("product").at[WHOLE_BOOK, "present_value"] for rows in (signed, redone)
    )
    share = f" ({now / then - 1:+z.2%})" if then else ""
    return f"The reserve was signed at {then:,.2f}, and is recomputed at {now:,.2f}{share}."


def _compare(
    table: str, store: Store, signed: Manifest, other: Store, redone: Manifest
) -> Recomputed:
    if signed.files == redone.files:
        return Recomputed(table, 0)
    if redone.refusal is not None:
        return Recomputed(table, np.inf, f"it can no longer be made. {redone.refusal}")
    old = read_frame(store, signed)
    new = read_frame(other, redone).reindex(columns=old.columns)
    if len(old) != len(new):
        return Recomputed(table, np.inf, f"it had {len(old):,} rows, and now has {len(new):,}.")
    differences = {name: _difference(old[name], new[name]) for name in old if name not in WORDS}
    worst = max(differences, key=differences.__getitem__)
    size = f" by {differences[worst]:.2g} of its size" if np.isfinite(differences[worst]) else ""
    return Recomputed(table, differences[worst], f"{worst} differs{size}.")


def _difference(old: pd.Series, new: pd.Series) -> float:
    if old.equals(new):
        return 0
    if old.dtype.kind == new.dtype.kind == "f" and old.isna().equals(new.isna()):
        return float((old - new).abs().max() / max(old.abs().max(), new.abs().max()))
    return 0 if old.astype("str").equals(new.astype("str")) else np.inf
