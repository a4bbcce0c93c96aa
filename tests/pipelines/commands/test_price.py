import io

import pandas as pd
import pytest
import steady_fleet as fleet

from pipelines.cli import main

TERMS = ["--term-months", "24", "--term-usage", "30000", "--term-from", "sale"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    for name, table in fleet.simulate(1000)[0].items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture
def price(folder, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["price", str(folder), *map(str, arguments)])
        return stopped.value.code, *capsys.readouterr()

    return run


def test_prints_the_premium_and_says_what_it_extrapolated(price, tmp_path):
    mix = tmp_path / "mix.csv"
    mix.write_text("age_months,odometer,weight\n30,40000,3\n40,,1\n")
    status, out, messages = price(*TERMS, "--sales", mix)
    figures = {name: float(value) for name, value in map(str.split, out.splitlines()[1:])}
    by_sale = pd.read_csv(io.StringIO(price(*TERMS, "--sales", mix, "--by", "sale")[1]))
    assert status == 0
    assert figures["risk_premium"] == pytest.approx(
        by_sale["risk_premium"] @ [0.75, 0.25], abs=0.01
    )
    assert figures["p05"] < figures["p95"]
    assert "deductible is below any seen (200)" in messages


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Cover must end"),
        ([*TERMS, "--component-limit", "engine"], "NAME=AMOUNT"),
        ([*TERMS, "--sale-odometer", 5], "needs --sale-age"),
        ([*TERMS, "--sale-age", 5, "--sales-of", "USED"], "only one"),
        ([*TERMS, "--like", "GOLD"], "It has BOTH, TIME, USAGE, USED"),
    ],
)
def test_wrong_usage_is_explained(price, arguments, message):
    status, out, messages = price(*arguments)
    assert (status, out) == (2, "")
    assert message in messages
