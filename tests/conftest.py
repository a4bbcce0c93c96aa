import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
# The tests already fill every core, and idle BLAS threads spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A close with every method takes over a minute, so whatever needs one is slow."""
    for item in items:
        if "closed_book" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could tell."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session")
def shared():
    """The public data sets and peers' answers, which are not ours to distribute."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    """Fills a named folder once, however many processes the tests run in."""
    root = tmp_path_factory.getbasetemp()
    root = root if worker_id == "master" else root.parent

    def made(name, fill):
        with FileLock(root / f"{name}.lock"):
            if not (root / f"{name}.done").exists():
                shutil.rmtree(root / name, ignore_errors=True)
                fill(root / name)
                (root / f"{name}.done").touch()
        return root / name

    return made


@pytest.fixture(scope="session")
def closed_book(once):
    """The folder of a small demo book, closed at 2023Q4 with every method. Copy it to change it."""
    from support import onrisk

    return once("closed", lambda folder: onrisk("demo", folder, "--contracts", 3000))


@pytest.fixture(scope="session")
def small_close(once):
    """A small book of warranties, closed at 2023Q4 with no challenger. Copy it to change it."""
    from support import onrisk, write_book

    return once("small", lambda folder: onrisk("run", write_book(folder)))


@pytest.fixture
def reserved_book(once, tmp_path):
    """A copy of a small book of warranties whose `reserves` are up to date at 2023Q4."""
    from support import onrisk, write_book

    book = once("reserved", lambda at: onrisk("run", write_book(at), "--select", "reserves"))
    return shutil.copytree(book, tmp_path / "book")
