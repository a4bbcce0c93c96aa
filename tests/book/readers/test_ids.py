import pytest


@pytest.mark.parametrize(
    ("cells", "known", "expected"),
    [
        (["007", "7"], None, ["007", "7"]),
        (["007", "7"], ["007", "7"], ["007", "7"]),
        (["127387.0", "A1"], None, ["127387", "A1"]),
        (["1.0", "1.1"], None, ["1.0", "1.1"]),
        (["127387"], ["127387.0", "1.5"], ["127387.0"]),
        (["127,387"], ["127387"], ["127387"]),
        (["7", "42.0", "100"], ["007", "0042", "100"], ["007", "0042", "100"]),
        (["007", "042"], ["7", "42"], ["7", "42"]),
        (["007", "7"], ["007"], ["007", "7"]),
        (["007", "7"], ["7"], ["007", "7"]),
        (["7", "008"], ["007", "008"], ["7", "008"]),
        (["7"], ["007", "07"], ["7"]),
        (["'007", '=""008""'], None, ["007", "008"]),
        (["1.27387E+05"], None, ["127387"]),
        (["12E345"], None, ["12E345"]),
    ],
)
def test_ids_are_matched_only_where_there_is_no_doubt(read_column, cells, known, expected):
    values, extract = read_column("contract_id", cells, known_ids=known and {"contract_id": known})
    assert values == expected
    assert extract.notes or values == cells


def test_an_id_that_lost_digits_is_unreadable(read_column):
    values, extract = read_column("contract_id", ["1.27387E+11"])
    assert values == [None]
    assert "lost digits" in extract.rows["unreadable"][0].as_py()


def test_in_a_file_without_its_zeros_seven_may_be_either(read_column):
    known = {"contract_id": ["007", "7", "008"]}
    values, extract = read_column("contract_id", ["7", "8"], known_ids=known)
    assert values == [None, "008"]
    assert "may be '007' or '7'" in extract.rows["unreadable"][0].as_py()


def test_products_match_across_case_unless_two_do(read):
    names = ["GOLD", "gold ", "Gold+", "plus", "PLUS"]
    rows = "".join(f"C,{name},2020-01-01,2020-01-01\n" for name in names)
    text = "contract_id,product,in_service_date,sale_date\n" + rows
    extract = read(text, "contracts", {"product": ["Gold", "Plus", "PLUS"]})
    assert extract.rows["product"].to_pylist() == ["Gold", "Gold", "Gold+", "plus", "PLUS"]
