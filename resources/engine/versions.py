"""The versions of the code and libraries that a result is made with."""

import ast
import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from resources.store.manifest import fingerprint

ROOT = Path(__file__).parents[2]

LIBRARIES = (
    "charset-normalizer",
    "duckdb",
    "great-expectations",
    "jinja2",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "python-calamine",
    "scipy",
    "xgboost",
    "xgboost-cpu",
    "xlsxwriter",
)

PACKAGES = ("assets", "dbt_like_sql", "onrisk", "pipelines", "resources")


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        for distribution in metadata.distributions(name=name):
            versions.setdefault(name, distribution.version)
    return versions


def source_file(module: str) -> Path:
    return ROOT.joinpath(*module.split(".")).with_suffix(".py")


def relative(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


def code_version(files: Iterable[Path]) -> str:
    """A hash of some source files and of every file of ours that they import, at any depth."""
    found, waiting = set(), list(files)
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imports(path)
    return fingerprint({relative(path): _source(path)[1] for path in found})


def product_files() -> list[Path]:
    """Every file of the product: Python, SQL and templates."""
    found = (path for package in PACKAGES for path in (ROOT / package).rglob("*"))
    kept = (path for path in found if path.parent.name != "__pycache__" and path.name[0] != ".")
    return sorted(path for path in kept if path.is_file())


@cache
def product_version() -> str:
    """A hash of the whole product, to tell two installations apart."""
    return fingerprint({relative(path): _source(path)[1] for path in product_files()})


@cache
def _source(path: Path) -> tuple[str, str]:
    """Read as text, so that line ends do not count; and once, as Python itself does."""
    text = path.read_text(encoding="utf-8", errors="surrogateescape")
    return text, fingerprint(text)


@cache
def _imports(path: Path) -> list[Path]:
    if path.suffix != ".py":
        return []
    package = path.relative_to(ROOT).parts[:-1]
    modules = set(_imported_modules(_parsed(_source(path)[0]), package))
    ours = (ROOT.joinpath(*module) for module in modules if module[0] in PACKAGES)
    return [file for module in ours for file in _files_run(module)]


def _parsed(text: str) -> ast.Module:
    """Only as far as the last import: parsing every file whole would take half a second."""
    end = text.find("\n\n\n", text.rfind("import") + 1)
    try:
        return ast.parse(text[:end] if end > 0 else text)
    except SyntaxError:
        return ast.parse(text)


def _imported_modules(node: ast.AST, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """What any import statement names, at any depth. Some of the names are not modules."""
    if isinstance(node, ast.Import):
        yield from (tuple(alias.name.split(".")) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else ()
        base += tuple(node.module.split(".")) if node.module else ()
        yield from ((*base, alias.name) for alias in node.names)
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for statement in getattr(node, block, ()):
            yield from _imported_modules(statement, package)


@cache
def _files_run(module: Path) -> tuple[Path, ...]:
    """The files that importing a module runs: its own, and its packages'."""
    if module == ROOT:
        return ()
    own = (file for file in (module / "__init__.py", module.with_suffix(".py")) if file.is_file())
    return (*_files_run(module.parent), *own)
