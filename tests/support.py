"""Running the command line in this process, and making small books to run it on."""

import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from onrisk.quarters import Quarter, month_end
from onrisk.synthetic.book import simulate_book
from onrisk.synthetic.designs import DATA_THROUGH
from pipelines.cli import main
from resources.software import SOFTWARE, keep_software
from resources.store.objects import Store
from resources.store.publications import read_publication
from resources.store.releases import Release, release_ids, write_release

ROOT = Path(__file__).parents[1]
#: Settings for a test whose patches the steps must see, which worker processes would not.
IN_THIS_PROCESS = "[compute]\nworkers = 1"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def frame(self):
        assert self.status == 0, self.err
        text = {"product": str, "contract_id": str}
        return pd.read_csv(io.StringIO(self.out), dtype=text)


def onrisk(*arguments, expect=0):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True), io.StringIO()
    status = 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    outcome = Outcome(status, out.buffer.getvalue().decode(), err.getvalue())
    assert status == expect, outcome.err
    return outcome


def write_book(folder, contracts=1200, design="stable", seed=3):
    """A simulated book, set to close quickly: no challengers, and one quarter of backtest."""
    simulated = simulate_book(contracts, seed=seed, design=design, futures=0)
    simulated.settings["valuation"]["scenarios"] = 500
    simulated.write(folder)
    add_settings(folder, "[methods]\ncompare = []\n[backtest]\nquarters = 1\nscenarios = 100")
    return folder


def moved(simulated, months):
    """A simulated book with every date, and its year end, some months later."""

    def later(table):
        dated = table.select_dtypes("datetime")
        return table.assign(**{name: dated[name] + pd.DateOffset(months=months) for name in dated})

    tables = {name: later(table) for name, table in simulated.tables.items()}
    calendar = {
        "calendar": {"year_end_month": (11 + months) % 12 + 1},
        "data_through": month_end(DATA_THROUGH, months),
    }
    return replace(simulated, **tables, settings=simulated.settings | calendar)


def add_settings(book, text):
    path = book / "onrisk.toml"
    path.write_text(f"{path.read_text()}\n{text}\n")


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def edit(path, change):
    """Rewrite a CSV file through a function of its cells as text."""
    change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


def start(*arguments, before="", **options):
    """The command line in a process of its own, after some Python statements."""
    script = f"{before}\nfrom pipelines.cli import main\nmain()"
    command = [sys.executable, "-c", script, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=ROOT, text=True, **pipes, **options)


def figures(book, quarter="2023Q4"):
    tables = ("reserves", "contract_reserves", "cash_flows")
    return [onrisk("export", book, table, "--quarter", quarter).out for table in tables]


def sign_as_it_stands(book, quarter):
    """A new release of whatever is published, without the whole close that `signoff` demands."""
    store = Store(book / "store")
    publication = read_publication(store, Quarter.parse(quarter))
    publication.manifests[SOFTWARE] = keep_software(store).id
    name = f"{quarter}.{len(release_ids(store, publication.valued)) + 1}"
    write_release(store, Release(name, "An actuary", "", "", [], {}, publication))


def made(store):
    """Every result that a store has recorded, as pairs of address and manifest."""
    paths = (store / "manifests").glob("*/*/*.json")
    return {(f"{path.parents[1].name}/{path.parent.name}", path.stem) for path in paths}
