"""Find the files that hold a source, on disk and inside zip archives."""

import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from onrisk.book.readers import limits
from onrisk.book.readers.cells import fold
from onrisk.book.readers.formats import file_bytes
from onrisk.book.schemas import CLAIMS, CONTRACTS, INPUT_TABLES, ODOMETER, PRODUCTS
from onrisk.errors import BookError, listed

_TEXT = (".csv", ".tsv", ".txt")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), ".xlsx", ".parquet")
ZIP = ".zip"
_ZIPPED = (ZIP, *(suffix + ZIP for suffix in SUFFIXES))
_OTHER_FORMATS = (".xls", ".xlsm", ".xlsb", ".ods", ".gz", ".csv.csv", ".7z", ".rar", ".json")
# What operating systems, Office and unfinished downloads leave beside a file.
_LITTER = re.compile(
    r"(?i)(?:^|/)(?:[.~]|__MACOSX/|(?:thumbs\.db|desktop\.ini|_SUCCESS|_(?:common_)?metadata)$)"
    r"|\.(?:part|tmp|crc)$"
)
_PAPERWORK = re.compile(r"(?i)(?:^|/)read_?me[^/]*$|\.(?:md|pdf|docx?|html?|png|jpe?g|log|sql)$")


@dataclass(frozen=True)
class DataFile:
    """A file on disk, or a `member` of the zip there. Its `name` is relative to the book."""

    name: str
    path: Path
    member: str | None = None

    def read(self) -> bytes:
        if self.member is None:
            return file_bytes(self.path, self.name)
        with _opened(self.path) as archive:
            member = _members(archive)[self.member]
            limits.check_size(self.name, member.file_size)
            return archive.read(member)


@dataclass(frozen=True)
class Found:
    """A source's files in order of name, and a sentence on whatever was passed over."""

    files: tuple[DataFile, ...] = ()
    notes: tuple[str, ...] = ()


def find_named(book: Path, name: str) -> Found:
    """The file, else the folder or zip, called `name` in any case; else that file in any zip."""
    named = _called(book, name, ("", *SUFFIXES, *_ZIPPED))
    several = [path for path in named if path.is_dir() or path.name.lower().endswith(ZIP)]
    single = [path for path in named if path not in several]
    if len(rivals := single or several) > 1:
        names = " and ".join(path.name for path in rivals)
        raise BookError(f"{names} could each be the {name} table. Keep only one of them.")
    if single:
        unread = (f"{path.name} was not read, since {single[0].name} is there." for path in several)
        return Found((DataFile(single[0].name, single[0]),), tuple(unread))
    if several:
        return _data_in(_expand(book, several[0]), name)
    # An optional table would otherwise be left out without a word.
    if unsupported := _called(book, name, _OTHER_FORMATS):
        raise _unsupported(unsupported[0].name)
    return _in_any_zip(book, name)


def find_matching(book: Path, name: str, patterns: Iterable[str]) -> Found:
    """The files that patterns such as `CLM_*.csv` or `export.zip/claims*` give; each must match."""
    files: list[DataFile] = []
    near: list[Path] = []
    for pattern in patterns:
        outer, *inner = re.split(r"(?i)(?<=\.zip)/", pattern, maxsplit=1)
        paths = [book / outer] if (book / outer).exists() else _glob(book, outer)
        found = [file for path in paths for file in _expand(book, path)]
        for member in inner:
            found = [f for f in found if _is_within(f.member or "", member)]
        if "*" in outer and (suffix := PurePosixPath(outer).suffix).lower() in SUFFIXES:
            near += _glob(book, outer.removesuffix(suffix) + ".*")
        if not found:
            return Found()
        if len(found) == 1:
            files += found
        else:
            files += (f for f in found if inner or not _is_another_tables(f, name))
    # A file that is named in full is read whatever its suffix.
    data = Found(tuple(files)) if len(files) == 1 else _data_in(files, name, by_name=False)
    others = (DataFile(path.relative_to(book).as_posix(), path) for path in near)
    if missed := [file.name for file in _in_order(others) if _is_data(file) and file not in files]:
        note = f"Not read as {name}, since the pattern has another suffix: {listed(missed)}."
        return Found(data.files, (*data.notes, note))
    return data


def every_data_file(book: Path, skipped: Iterable[str]) -> list[DataFile]:
    """All that may hold a table, outside the `skipped` folders."""
    entries = (path for path in _entries(book) if path.name.lower() not in skipped)
    files = (file for path in entries if not _is_store(path) for file in _expand(book, path))
    return _in_order(file for file in files if _is_data(file))


def _called(book: Path, name: str, suffixes: tuple[str, ...]) -> list[Path]:
    """Files, and folders that hold something. Spark gives its folders a suffix, as a file has."""
    names = {name.lower() + suffix for suffix in suffixes}
    return [
        path
        for path in _entries(book)
        if path.name.lower() in names
        and (any(_walk(path)) if path.is_dir() else path.name.lower() != name.lower())
    ]


def _glob(book: Path, pattern: str) -> list[Path]:
    """The paths that match in any letter case, so that every operating system finds the same."""
    paths = [book]
    for part in PurePosixPath(pattern).parts:
        folders = (path for path in paths if path.is_dir())
        paths = [path for each in folders for path in _entries(each) if _matches(path.name, part)]
    return paths


def _is_within(member: str, pattern: str) -> bool:
    """Whether a zip's member matches, or a folder that holds it does."""
    path = PurePosixPath(member)
    return any(_matches(str(each), pattern) for each in (path, *path.parents[:-1]))


def _matches(name: str, pattern: str) -> bool:
    return fold(name) == fold(pattern) or fnmatchcase(fold(name), fold(pattern))


def _entries(book: Path) -> list[Path]:
    try:
        return sorted(book.iterdir())
    except OSError as error:
        raise BookError(f"The folder {book} cannot be read: {error.strerror}.") from error


def _walk(folder: Path) -> Iterator[Path]:
    for path in _entries(folder) if folder.is_dir() else ():
        if not _LITTER.search(path.name):
            yield from _walk(path) if path.is_dir() else [path]


def _expand(book: Path, path: Path) -> list[DataFile]:
    """A file itself, or all that a folder or a zip holds."""
    files = []
    for each in _walk(path) if path.is_dir() else [path]:
        name = each.relative_to(book).as_posix()
        if _LITTER.search(name):
            continue
        if not name.lower().endswith(ZIP):
            files.append(DataFile(name, each))
            continue
        with _opened(each) as archive:
            members = _members(archive)
        files += (
            DataFile(f"{name}/{member}", each, member)
            for member in members
            if not _LITTER.search(member.removeprefix("./"))
        )
    return files


def _data_in(files: list[DataFile], name: str, by_name: bool = True) -> Found:
    """Only what is plainly not this table is passed over: a lost month would go unseen."""
    ordered = _in_order(files)
    skipped = {
        file: None
        for file in ordered
        if _PAPERWORK.search(file.name) or (by_name and _is_another_tables(file, name))
    }
    data = tuple(file for file in ordered if file not in skipped)
    for file in data:
        if file.name.lower().endswith((*_OTHER_FORMATS, ZIP)) and not _is_data(file):
            raise _unsupported(file.name)
    note = f"Not read as {name}: {listed(file.name for file in skipped)}."
    return Found(data, (note,) if skipped else ())


def _in_any_zip(book: Path, name: str) -> Found:
    # Beside a book that is whole without it, a zip is more likely a backup than a table.
    if name in (PRODUCTS.name, ODOMETER.name) and all(
        _called(book, table.name, ("", *SUFFIXES, *_ZIPPED)) for table in (CONTRACTS, CLAIMS)
    ):
        return Found()
    files: list[DataFile] = []
    for path in _entries(book):
        if path.name.lower().endswith(ZIP) and path.is_file():
            files += (file for file in _expand(book, path) if name.lower() in _stems(file))
    if len(archives := sorted({file.path.name for file in files})) > 1:
        raise BookError(
            f"{listed(archives)} each hold a {name} table. Say which to read: put "
            f'file = "{archives[-1]}" or file = "*.zip" under [sources.{name}] in onrisk.toml.'
        )
    return _data_in(files, name)


def _stems(file: DataFile) -> set[str]:
    """The names of a zip's member and of its folders, without suffixes."""
    return {part.lower().partition(".")[0] for part in PurePosixPath(file.member or "").parts}


def _is_another_tables(file: DataFile, name: str) -> bool:
    named = _stems(file) & {*INPUT_TABLES}
    return name in INPUT_TABLES and bool(named) and name not in named


def _is_data(file: DataFile) -> bool:
    return file.name.lower().endswith(SUFFIXES) and not _PAPERWORK.search(file.name)


def _is_store(path: Path) -> bool:
    return (path / "onrisk-store.json").exists()


def _in_order(files: Iterable[DataFile]) -> list[DataFile]:
    """Natural order of name, so that month 9 comes before month 10."""

    def padded(file: DataFile) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name.lower()), file.name

    return sorted(set(files), key=padded)


def _unsupported(name: str) -> BookError:
    return BookError(f"{name} cannot be read. Save it as .csv, .xlsx or .parquet.")


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """The files by name. Windows PowerShell writes a backslash where the format has a slash."""
    names = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
    return {name: member for name, member in names.items() if not name.endswith("/")}


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except FileNotFoundError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise BookError(
            f"{path.name} is damaged, cut short or has a password ({error}). "
            "Zip it again without one."
        ) from error
