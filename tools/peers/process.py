"""One engine in one process, suspended while another is timed.

A worker's last three arguments are THREADS, INPUT_DIR and OUTPUT_DIR. It runs its model once on
INPUT_DIR/NAME.npy, writes OUTPUT_DIR/NAME.npy and prints {"version": ...}. Then it answers each
line {"seconds": S, "calls": N} by running for at least that long and that often, and printing
the list of each call's time in seconds.
"""

import json
import os
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any


class BenchError(Exception):
    """A failure that makes the timing meaningless."""


class Worker:
    """A worker process. An idle thread pool keeps spinning, so it only runs inside `time`."""

    def __init__(
        self, name: str, command: Sequence[str | Path], cores: list[int], inputs: Path, out: Path
    ) -> None:
        self.name = name
        threads = str(len(cores))
        self._process = subprocess.Popen(
            [*command, threads, inputs, out],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads},
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        try:
            self.version: str = self._read()["version"]
        except BaseException:
            self.close()
            raise
        self._process.send_signal(signal.SIGSTOP)

    def time(self, warm_up: float, seconds: float) -> list[float]:
        """Wake the worker, warm it up, and return the times of its calls."""
        self._process.send_signal(signal.SIGCONT)
        self._ask(warm_up, calls=2)
        times = self._ask(seconds, calls=3)
        self._process.send_signal(signal.SIGSTOP)
        return times

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _ask(self, seconds: float, calls: int) -> list[float]:
        assert self._process.stdin
        try:
            print(json.dumps({"seconds": seconds, "calls": calls}), file=self._process.stdin)
            self._process.stdin.flush()
        except BrokenPipeError:
            pass  # The read reports how it ended.
        return list(self._read())

    def _read(self) -> Any:  # noqa: ANN401
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            raise BenchError(f"{self.name} ended with status {self._process.wait()}")
        return json.loads(line)


def physical_cores() -> list[int]:
    """Return one usable logical CPU of each physical core."""
    cores: dict[str, int] = {}
    for cpu in sorted(os.sched_getaffinity(0)):
        siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        cores.setdefault(siblings.read_text() if siblings.exists() else str(cpu), cpu)
    return list(cores.values())
