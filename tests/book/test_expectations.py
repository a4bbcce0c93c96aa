import pandas as pd
import pytest

from onrisk.book.expectations import CheckCrashedError, Expectation, schema_expectations, validate
from onrisk.book.schemas import ODOMETER


def test_a_schema_gives_expectations_that_can_fail():
    frame = pd.DataFrame({"vehicle_id": ["A", None], "date": ["x", "y"], "odometer": [5.0, -1.0]})
    expectations = schema_expectations(ODOMETER)
    met = validate(frame, expectations)
    failed = [each.promise for each, ok in zip(expectations, met, strict=True) if not ok]
    assert failed == ["vehicle_id is never blank", "odometer is never negative"]


def test_a_crash_is_not_blamed_on_the_data():
    absent = Expectation("it is there", "ExpectColumnValuesToNotBeNull", {"column": "absent"})
    with pytest.raises(CheckCrashedError, match="not to blame"):
        validate(pd.DataFrame({"present": [1]}), [absent])
