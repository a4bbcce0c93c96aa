import io
from decimal import Decimal

import pandas as pd
import pytest

from onrisk.errors import BookError

FILES = {
    "jobs/1.csv": "Job,Policy,Opened\n9,007,2021-01-20\n",
    "jobs/2.csv": "Jobs in February\n\njob;POLICY;Opened\n10;008;2021-02-20\n",
    "lines.zip": {"x.csv": "Job,Cost\n9,0.1\n9,0.2\n10,7\n,\n"},
    "secret.csv": "claim_id,contract_id,loss_date,amount\nK,A,2021-01-01,1\n",
}
JOINED = """
-- once read source('gone')
with jobs as (select * from source('jobs'))
select job as claim_id, policy as contract_id, opened + 1 as loss_date, sum(cost) as amount
from jobs join {{ source('lines') }} using (job)
group by all order by job desc;
"""


def test_sources_are_joined_with_their_numbers_typed_and_their_zeros_kept(raw):
    rows = raw(FILES | {"sql/claims.sql": JOINED}).rows
    assert rows.select(["file", "claim_id", "contract_id", "loss_date", "amount"]).to_pydict() == {
        "file": ["sql/claims.sql"] * 2,
        "claim_id": ["10", "9"],
        "contract_id": ["008", "007"],
        "loss_date": ["2021-02-21", "2021-01-21"],
        "amount": ["7", "0.3"],
    }


def test_sql_written_for_text_is_given_text(raw):
    sql = "select trim(job) claim_id, source_file contract_id, opened loss_date, 5 amount "
    claims = raw(FILES | {"sql/claims.sql": sql + "from source('jobs')"})
    assert claims.rows["contract_id"].to_pylist() == ["jobs/1.csv", "jobs/2.csv"]
    assert "given job as text" in " ".join(claims.notes)


def test_a_tables_sql_may_read_the_file_of_its_name_and_guesses_no_thousands(raw):
    files = {"claims.csv": "contract_id;loss_date;amount;invoiced\nA;2021-01-01;1.234;9,5\n"}
    rows = raw(files | {"sql/claims.sql": "from source('claims')"}).rows
    assert rows["amount"].to_pylist() == ["1234"]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("from read_csv('{book}/secret.csv')", "may read only"),
        ("from '{book}/secret.csv'", "may read only"),
        ("from read_text('{book}/secret.csv')", "may read only"),
        ("from glob('{book}/*')", "may read only"),
        ("copy (select 1) to '{book}/out.csv'", "one SELECT"),
        ("attach '{book}/out.csv' as other", "one SELECT"),
        ("set enable_external_access = true; from '{book}/secret.csv'", "one SELECT"),
        ("from sources", "does not exist"),
        ("from source('../secret')", "no file or folder of that name"),
        ("select current_date as loss_date", "same rows again"),
        ("select jb from source('jobs')", r"(?s)sql/claims\.sql.*jb.*has Job \(bigint\), Policy"),
        ("select if(i < 150000, i, error('late')) from range(200000) t(i)", "late"),
    ],
)
def test_it_reads_its_sources_and_nothing_else(raw, tmp_path, sql, message):
    with pytest.raises(BookError, match=message):
        raw(FILES | {"sql/claims.sql": sql.format(book=tmp_path)})
    assert not (tmp_path / "out.csv").exists()


JOBS = "job,policy,opened,cost,cap\n1,8,2021-01-20,286.5,1000\n2,17,2021-02-20,1200,900\n"


def amounts(raw, amount, jobs=JOBS, contract="policy", more=""):
    sql = f"""
        select job as claim_id, {contract} as contract_id, '2021-01-01' as loss_date,
            {amount} as amount
        from source('jobs') {more}
    """
    claims = raw({"jobs.csv": jobs, "sql/claims.sql": sql})
    return [float(cell) for cell in claims.rows["amount"].to_pylist()]


@pytest.mark.parametrize(
    "contract",
    [
        "'K' || lpad(policy, 4, '0')",
        "policy.trim() || left(opened, 4)",
        "policy[1:2]",
        "if(policy = 'none', 'X', policy)",
    ],
)
@pytest.mark.parametrize(
    "amount",
    ["least(cost, cap)", "if(cost > cap, cap, cost)", "least(cost, coalesce(cap, '99'), '950')"],
)
def test_the_columns_that_need_not_be_text_stay_numbers(raw, contract, amount):
    assert amounts(raw, amount, contract=contract) == [286.5, 900]


def test_sums_and_functions_of_text_may_stand_together(raw):
    assert amounts(
        raw, "sum(cost * 2)", contract="trim(policy)", more="group by all order by 1"
    ) == [573, 2400]


@pytest.mark.parametrize(
    ("jobs", "contract"),
    [
        (JOBS, "trim(cost)"),
        (JOBS.replace("1000", "N/A"), "policy"),
        (JOBS.replace(",", ";").replace("286.5", "286,5").replace("1200", "1.200,00"), "policy"),
        (JOBS.replace("286.5", "$286.50").replace("1200", '"$1,200"'), "policy"),
    ],
    ids=["also used as text", "a cell is no number", "decimal commas", "currency signs"],
)
def test_numbers_that_are_text_still_compare_by_value(raw, jobs, contract):
    assert amounts(raw, "least(cost, cap)", jobs, contract) == [286.5, 900]


def test_dates_that_are_text_sort_by_value_and_are_not_compared_with_other_text(raw):
    jobs = (
        "job,policy,at,cost\n1,8,30/12/2020 9:00,1\n1,8,02/01/2021 9:00,2\n1,8,02/01/2021 10:00,3\n"
    )
    last = 'qualify row_number() over (partition by job order by "at" desc) = 1'
    assert amounts(raw, "cost", jobs, more=last) == [3]
    with pytest.raises(BookError, match="compares at as text"):
        amounts(raw, "cost", jobs, more="where \"at\" >= '2021-01-01'")
    parsed = "where strptime(\"at\", '%d/%m/%Y %H:%M') >= '2021-01-01'"
    assert amounts(raw, "cost", jobs, more=parsed) == [2, 3]


@pytest.mark.parametrize("places", [8, 12])
def test_a_zero_with_an_exponent_is_a_number(raw, places):
    costs = [round(Decimal(cost), places) for cost in ("0", "12.5", "0.00000001")]
    jobs = pd.DataFrame({"job": [1, 2, 3], "policy": "A", "cost": costs})
    jobs.to_parquet(parquet := io.BytesIO())
    assert "0E-" in jobs.to_csv()
    for content in (parquet.getvalue(), jobs.to_csv(index=False)):
        assert amounts(raw, "cost + 1", content) == pytest.approx([1, 13.5, 1])


@pytest.mark.parametrize(
    "use",
    [
        *("age(opened)", "opened.age()", "ago(interval 1 day)", "current_localtimestamp()"),
        *("now /* */ ()", '"now"()', "main.today()", "LOCALTIME", "transaction_timestamp()"),
        *("pg_postmaster_start_time()", "uuidv7()", "random()", "(from query('select now()'))"),
        "(select count(*) from source('jobs') using sample 50 percent (bernoulli))",
    ],
)
def test_the_clock_and_chance_are_refused(raw, use):
    with pytest.raises(BookError, match="same rows again"):
        amounts(raw, "cost", more=f"where {use} is not null")


@pytest.mark.parametrize(
    "use",
    [
        *("age(opened, date '2020-01-01')", "year(opened + 1)", "'now()'", "localtime", "today"),
        "(select count(*) from source('jobs') using sample 50 percent (bernoulli, 1))",
    ],
)
def test_what_only_looks_like_the_clock_is_allowed(raw, use):
    jobs = "job,policy,opened,cost,localtime,today\n1,8,2021-01-20,5,x,y\n"
    assert amounts(raw, "cost", jobs, more=f"where {use} is not null") == [5]


HEADER = "claim_id,contract_id,loss_date,amount\n"
MONTHS = {"jobs/1.csv": HEADER + "K1,A,2021-01-20,100\n" * 2}
MONTHS["jobs/2.csv"] = HEADER + "K1,A,2021-01-20,150\nK2,A,2021-02-20,7\n"
LATEST = {"claims": {"repeats": "latest"}}


def versions(claims):
    return list(zip(*claims.rows.select(["version", "amount"]).to_pydict().values(), strict=True))


@pytest.mark.parametrize(
    "settings",
    [{"reading": LATEST}, {"sources": {"jobs": {"reading": {"repeats": "latest"}}}}],
)
@pytest.mark.parametrize(
    ("select", "first"),
    [
        ("* from source('jobs')", [(1, "100")] * 2),
        ("*, source_file as origin from source('jobs')", [(1, "100")] * 2),
        ("* replace (sum(amount) as amount) from source('jobs') group by all", [(1, "200")]),
    ],
)
def test_later_files_replace_earlier_ones_as_without_sql(raw, settings, select, first):
    claims = raw(MONTHS | {"sql/claims.sql": f"select {select} order by claim_id"}, **settings)
    assert versions(claims) == [*first, (2, "150"), (2, "7")]


def test_an_id_that_recurs_stops_the_reading_as_without_sql(raw):
    with pytest.raises(BookError, match=r"jobs/2\.csv, row 2: K1 on A is also in.*Set repeats"):
        raw(MONTHS | {"sql/claims.sql": "from source('jobs')"})
    assert len(raw({}, reading={"repeats": "add"}).rows) == 4


def test_sql_that_cannot_be_run_by_file_must_choose_the_versions_itself(raw):
    files = MONTHS | {"old.csv": HEADER + "K0,A,2020-01-20,1\n"}
    with pytest.raises(BookError, match="cannot be run a file at a time"):
        raw(
            files | {"sql/claims.sql": "from source('old') union all from source('jobs')"},
            reading=LATEST,
        )
    numbered = "select * replace (row_number() over () as claim_id) from source('jobs')"
    with pytest.raises(BookError, match="cannot be run a file at a time"):
        raw({"sql/claims.sql": numbered}, reading=LATEST)
    own = "from source('jobs') qualify source_file = max(source_file) over () order by claim_id"
    assert versions(raw({"sql/claims.sql": own}, reading=LATEST)) == [(1, "150"), (1, "7")]


READINGS = {
    "uk.csv": "vin,day,odo\nA,03/02/2021,10000\n",
    "de.csv": "vin,day,tacho\nB,2021-02-03,500\n",
    "us.csv": "vin,day,Odo (mi)\nA,2021-02-03,10000\n",
}
IN_MILES = {"uk": {"reading": {"usage_unit": "mi", "date_order": "dmy"}}}


def reading(raw, odometer, rest, **settings):
    sql = f"select vin as vehicle_id, a.day as date, {odometer} as odometer from {rest}"
    rows = raw(READINGS | {"sql/odometer.sql": sql}, "odometer", sources=IN_MILES, **settings).rows
    return rows["date"][0].as_py(), float(rows["odometer"][0].as_py())


@pytest.mark.parametrize(
    ("odometer", "rest", "km"),
    [
        ("odo", "source('uk') a", 16093.44),
        ("far", "(select vin, day, odo + 0 as far from source('uk')) a", 16093.44),
        ("odo", "source('uk') a left join source('de') using (vin)", 16093.44),
        ("tacho", "source('de') a left join source('uk') using (vin)", 500),
        ('"Odo (mi)"', "source('us') a", 16093.44),
        ('"Odo (mi)" * 1.6', "source('us') a", 16000),
    ],
)
def test_a_sources_unit_and_order_of_dates_reach_the_result(raw, odometer, rest, km):
    assert reading(raw, odometer, rest) == ("2021-02-03", km)


@pytest.mark.parametrize(
    ("odometer", "rest"),
    [("odo * 1.6", "source('uk') a"), ("odo", "source('uk') a union all from source('de')")],
)
def test_a_unit_that_is_in_doubt_must_be_stated(raw, odometer, rest):
    with pytest.raises(BookError, match=r"usage_unit under \[reading.odometer\]"):
        reading(raw, odometer, rest)
    stated = {"odometer": {"usage_unit": "km"}}
    assert reading(raw, odometer, rest, reading=stated)[1] in (10000, 16000)


def test_a_sources_unit_stands_before_that_of_every_file(raw):
    sql = {
        "sql/odometer.sql": "select vin vehicle_id, day as date, tacho odometer from source('de')"
    }
    sources = {"de": {"reading": {"usage_unit": "km"}}}
    odometer = raw(READINGS | sql, "odometer", sources=sources, reading={"usage_unit": "mi"})
    assert odometer.rows["odometer"].to_pylist() == ["500"]
