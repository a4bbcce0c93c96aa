"""The store: append-only files, each named by its content. `docs/auditing.md` gives the layout."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from onrisk.errors import StoreError
from resources.store.atomic import flush, sha256_of, write_atomically
from resources.store.manifest import Manifest, encode, fingerprint

FORMAT = 1
TABLE_FILE = "table.parquet"
OWN_FOLDERS = ("objects", "manifests", "quarters", "releases", "scratch", "locks", "dagster")
RESTORE = "Restore it from a backup; or, for a quarter that is not signed off, run it again."


class Store:
    """Nothing in it names a path outside it, so it can be moved or copied."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.marker = self.root / "onrisk-store.json"
        if self.marker.exists() and (found := self._format()) != FORMAT:
            raise StoreError(
                f"{self.marker} gives format {found}, and this onrisk reads format {FORMAT}. "
                "Upgrade onrisk, or restore that file if it is damaged."
            )

    def _format(self) -> object:
        try:
            return json.loads(self.marker.read_bytes())["format"]
        except (ValueError, LookupError, TypeError):
            return "unknown"

    def create(self) -> None:
        # Listed before the marker is looked for, since another run may be creating the store.
        taken = [name for name in OWN_FOLDERS if (self.root / name).exists()]
        if not self.marker.exists():
            if taken:
                raise StoreError(
                    f"{self.root} has a folder {taken[0]} but no {self.marker.name}, so it is not "
                    "a store, and onrisk would delete files there. Pass another --store."
                )
            write_atomically(self.marker, encode({"format": FORMAT}))

    def lock(self, name: str) -> FileLock:
        """The system lets go of it when its holder dies, so a kill leaves none behind."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / "locks" / name)

    @contextmanager
    def working(self) -> Iterator[str]:
        """Mark work as under way, by holding a lock of its own. Gives the lock's name."""
        name = f"work-{uuid.uuid4().hex}"
        with self.lock("gate"):
            if not self.work_under_way():
                # Whatever is there was left half written by work that was killed.
                shutil.rmtree(self.root / "scratch", ignore_errors=True)
            lock = self.lock(name)
            lock.acquire()
        try:
            yield name
        finally:
            lock.release()

    def work_under_way(self) -> set[str]:
        """The names of the locks of live work. Hold the `gate` lock so that none starts."""
        live = set()
        for path in self.root.glob("locks/work-*"):
            try:
                with self.lock(path.name).acquire(blocking=False):
                    pass
                path.unlink(missing_ok=True)
            except Timeout:
                live.add(path.name)
        return live

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder on the store's own disk, so that a rename out of it is atomic."""
        folder = self.root / "scratch" / uuid.uuid4().hex
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def keep(self, folder: Path) -> dict[str, str]:
        """Move a scratch folder's files in under their hash, which also mends a damaged copy.

        They count as stored only once a manifest names them.
        """
        paths = sorted(path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): sha256_of(path) for path in paths}
        target = self.root / "objects" / fingerprint(files)
        target.mkdir(parents=True, exist_ok=True)
        for name in self._damaged(target, files):
            flush(folder / name)
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).replace(target / name)
        return files

    def folder(self, manifest: Manifest) -> Path:
        return self.root / "objects" / manifest.folder

    def damaged_files(self, manifest: Manifest) -> list[Path]:
        folder = self.folder(manifest)
        return [folder / name for name in self._damaged(folder, manifest.files)]

    @staticmethod
    def _damaged(folder: Path, files: dict[str, str]) -> list[str]:
        return [
            name
            for name, sha256 in files.items()
            if not (folder / name).is_file() or sha256_of(folder / name) != sha256
        ]

    def file(self, manifest: Manifest, name: str = TABLE_FILE) -> Path:
        """A file of a result, checked against its hash."""
        path = self.folder(manifest) / name
        if self._damaged(self.folder(manifest), {name: manifest.files[name]}):
            raise StoreError(f"{path} ({manifest.address}) is missing or changed. {RESTORE}")
        return path

    def record(self, manifest: Manifest) -> Manifest:
        path = self.manifest_path(manifest.address, manifest.id)
        if not path.is_file() or sha256_of(path) != manifest.id:
            write_atomically(path, encode(asdict(manifest)))
        return manifest

    def manifest_path(self, address: str, manifest_id: str) -> Path:
        return self.root / "manifests" / address / f"{manifest_id}.json"

    def manifest(self, address: str, manifest_id: str) -> Manifest:
        path = self.manifest_path(address, manifest_id)
        if not path.is_file() or sha256_of(path) != manifest_id:
            raise StoreError(f"{path} is missing or changed. {RESTORE}")
        return Manifest.decode(path.read_bytes())

    def history(self, address: str) -> list[Manifest]:
        """Every sound manifest of an address, oldest first."""
        manifests = []
        for path in (self.root / "manifests" / address).glob("*.json"):
            with suppress(StoreError):
                manifests.append(self.manifest(address, path.stem))
        return sorted(manifests, key=lambda manifest: (manifest.made_at, manifest.id))


def store_of(book: Path, store: Path | None) -> Store:
    return Store(store or book / "store")
