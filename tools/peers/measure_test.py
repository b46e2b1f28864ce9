import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from measure import Block, check_outputs, interleave, paired_ratio
from process import BenchError, Worker, physical_cores


class Fake:
    def __init__(self, name, times, log):
        self.name, self.times, self.log = name, iter(times), log

    def time(self, warm_up, seconds):
        self.log.append(self.name)
        return [next(self.times)]


def test_order_rotates_and_a_slow_probe_marks_both_neighbours_which_are_made_up_for():
    log = []
    engines = [Fake(name, [1] * 6, log) for name in "abc"]
    blocks = interleave(engines, Fake(" ", [1, 1, 2, 1, 1, 1, 1], log), 4, 0)
    assert "".join(log) == " abc bca cab abc bca cab "
    assert [block.disturbed for block in blocks] == [False, True, True, False, False, False]


def test_pairing_cancels_drift():
    blocks = [Block({"peer": [2 * t], "kiln": [t]}, False) for t in range(1, 11)]
    ratio = paired_ratio(blocks, "peer", "kiln")
    assert (ratio.low, ratio.value, ratio.high) == pytest.approx((2, 2, 2))


def test_interval_holds_the_mean_of_noisy_blocks():
    blocks = [Block({"peer": [t], "kiln": [1]}, False) for t in [0.5, 2] * 10]
    ratio = paired_ratio(blocks, "peer", "kiln")
    assert ratio.value == pytest.approx(1)
    assert 0.7 < ratio.low < 0.8 and 1.25 < ratio.high < 1.45


@pytest.mark.parametrize(
    ("got", "message"),
    [(None, "missing"), ([1], "shape"), ([1, 10.01], "differs"), ([np.nan, 10], "differs")],
)
def test_wrong_outputs_are_refused(tmp_path, got, message):
    (tmp_path / "want").mkdir()
    np.save(tmp_path / "want/y.npy", [1, 10])
    if got:
        np.save(tmp_path / "y.npy", got)
    with pytest.raises(BenchError, match=message):
        check_outputs("peer", tmp_path, tmp_path / "want")


def test_worker_answers_after_being_suspended(tmp_path):
    command = [sys.executable, Path(__file__).with_name("peers.py"), "probe", tmp_path]
    with closing(Worker("probe", command, physical_cores()[:1], tmp_path, tmp_path)) as worker:
        assert worker.hello.version == np.__version__
        assert [len(worker.time(0, 0)) for _ in range(2)] == [1, 1]


def test_dead_worker_is_reported(tmp_path):
    command = [sys.executable, "-c", "exit(3)"]
    with pytest.raises(BenchError, match="peer ended with status 3"):
        Worker("peer", command, physical_cores()[:1], tmp_path, tmp_path)
