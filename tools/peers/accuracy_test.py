import math

import numpy as np
import pytest

import samples
from accuracy import Accuracy, compare, paired_difference, wilson
from process import BenchError


def flags(*counts):
    """Return two engines' hits, from the counts of both, only the first, only the second, none."""
    return (np.repeat(np.array(hits, bool), counts) for hits in ([1, 1, 0, 0], [1, 0, 1, 0]))


def written(folder, rows):
    for i, row in enumerate(rows):
        samples.write(folder, f"{i:04}.npy", {"logits": np.array([row], np.float32)})
    return folder


@pytest.mark.parametrize(
    ("hits", "n", "low", "high"),
    [(81, 263, 0.2553, 0.3662), (0, 20, 0, 0.1611), (29, 29, 0.8830, 1)],
)
def test_wilson(hits, n, low, high):
    found = wilson(np.arange(n) < hits)
    assert (found.value, found.low, found.high) == pytest.approx((hits / n, low, high), abs=1e-4)


def test_paired_interval_holds_the_truth_about_95_times_in_100():
    draws = np.random.default_rng(0).multinomial(800, [0.9, 0.05, 0.03, 0.02], 2000)
    intervals = [paired_difference(*flags(*counts)) for counts in draws]
    assert 0.94 < np.mean([i.low <= 0.02 <= i.high for i in intervals]) < 0.97


def test_pairing_narrows_the_interval():
    alike, apart = (
        paired_difference(*flags(*c)) for c in ((500, 10, 0, 490), (260, 250, 240, 250))
    )
    assert alike.value == apart.value == pytest.approx(0.01)
    assert apart.low < 0 < alike.low


def test_error_and_agreement_span_all_samples(tmp_path):
    want, got = (
        written(tmp_path / "f32", [[3, 0], [0, 4]]),
        written(tmp_path / "y", [[3, 0], [3, 0]]),
    )
    assert compare(got, want, classes=True) == Accuracy(1, 1, 2)
    assert str(compare(got, want, classes=False)) == "100.0%"


def test_a_value_that_is_not_a_number_is_the_worst_error(tmp_path):
    want, got = written(tmp_path / "f32", [[1, 0]]), written(tmp_path / "y", [[math.nan, 0]])
    assert compare(got, want, classes=True).error == math.inf


@pytest.mark.parametrize(
    ("rows", "message"), [([[1, 0]] * 2, "2 samples, want 1"), ([[1]], "shape")]
)
def test_outputs_that_do_not_match_are_refused(tmp_path, rows, message):
    with pytest.raises(BenchError, match=message):
        compare(written(tmp_path / "y", rows), written(tmp_path / "f32", [[1, 0]]), classes=True)
