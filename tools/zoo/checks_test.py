import numpy as np
import pytest

from checks import TOLERANCE, Miss, distance, worst


def test_distance_is_relative_to_the_largest_reference():
    assert distance(np.array([1.5, -10.0]), np.array([1.0, -10.0])) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("got", "want"),
    [([np.nan], [1.0]), ([1.0], [np.nan]), ([1.0], [np.inf]), ([1e-9], [0.0]), ([99999], [100000])],
)
def test_a_bad_case_is_not_hidden_by_a_good_one(got, want):
    good = {"y": np.array([1.0])}
    assert worst([good, {"y": np.array(got)}], [good, {"y": np.array(want)}], "y") > TOLERANCE


@pytest.mark.parametrize(
    "got", [{"y": np.ones((1, 2))}, {"y": np.ones(2, int)}, {"other": np.ones(2)}]
)
def test_a_wrong_shape_type_or_name_is_a_miss(got):
    with pytest.raises(Miss):
        worst([got], [{"y": np.ones(2)}], "y")
