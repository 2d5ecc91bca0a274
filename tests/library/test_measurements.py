"""No physical test is lost from a small file, least of all one that failed."""

import pytest

from crashworthy.criteria import Criterion
from crashworthy.tables.measurements import read_tests


@pytest.mark.parametrize(
    "values",
    [
        [20, 21, 19, 22, 205],
        [20.4, 21.3, 19.1, 22.6, 20500],
        [30, 31, 28, 28, 34, 780, 33, 36, 27, 34],
        [9.5, 8.9, 9.9, 8.8, 10.8, 8.2, 10.2, 9.8, 9.7, 10.0, 10.6],
    ],
)
def test_no_test_is_taken_for_a_statistic_or_a_wrong_unit(values, tmp_path):
    (tmp_path / "tests.csv").write_text("".join(f"{cell}\n" for cell in ["y", *values]))
    columns, _ = read_tests(tmp_path / "tests.csv", {"y": ""}, 2, None, {"y": Criterion("y", None, 40)})
    assert columns["y"].tolist() == values
