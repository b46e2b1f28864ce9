"""One engine in one process, suspended while another is timed.

A worker's last three arguments are THREADS, INPUT_DIR and OUTPUT_DIR. It runs its model once on
INPUT_DIR/NAME.npy, writes OUTPUT_DIR/NAME.npy and prints the fields of Hello as JSON, or else
{"error": ...}. Then it answers each line {"seconds": S, "calls": N} by running for at least that
long and that often, and printing the list of each call's time in seconds. It answers
{"samples": DIR, "outputs": DIR} by running on each of a set of samples (see samples.py), and
printing an empty list; after that it is not timed.
"""

import ctypes
import json
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SETTLE = 0.01  # Seconds after a call, from which an engine counts as idle.


class BenchError(Exception):
    """A failure that makes the timing meaningless."""


@dataclass(frozen=True)
class Hello:
    """What a worker says when it is ready."""

    version: str
    first: float  # Seconds of the first call.
    load: float | None = None  # Seconds from the model's file to a session.
    form: str = ""
    interpreter: int = 0  # Resident bytes that belong to Python, not to the engine.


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
            reply = self._read()
            if "error" in reply:
                raise BenchError(f"{name}: {reply['error']}")
            self.hello = Hello(**reply)
        except BaseException:
            self.close()
            raise
        self._process.send_signal(signal.SIGSTOP)

    def time(self, warm_up: float, seconds: float) -> list[float]:
        """Wake the worker, warm it up, and return the times of its calls."""
        self._process.send_signal(signal.SIGCONT)
        call = self._ask(warm_up, calls=1)[-1]
        # Three calls, unless they would take three turns: a slow engine must not fill the run.
        times = self._ask(seconds, calls=max(1, min(3, int(3 * seconds / call))))
        self._process.send_signal(signal.SIGSTOP)
        return times

    def run_each(self, samples: Path, outputs: Path) -> None:
        """Write the outputs for a set of samples."""
        self._process.send_signal(signal.SIGCONT)
        self._send({"samples": str(samples), "outputs": str(outputs)})
        self._process.send_signal(signal.SIGSTOP)

    def idle(self, seconds: float) -> float:
        """Return the share of a core that it uses when awake, from shortly after a call."""
        clock = ctypes.c_int()
        if failure := ctypes.CDLL(None).clock_getcpuclockid(self._process.pid, ctypes.byref(clock)):
            raise BenchError(f"{self.name}: no CPU clock: {os.strerror(failure)}")
        self._process.send_signal(signal.SIGCONT)
        self._ask(0, calls=1)
        time.sleep(SETTLE)
        before = time.clock_gettime(clock.value)
        time.sleep(seconds)
        used = time.clock_gettime(clock.value) - before
        self._process.send_signal(signal.SIGSTOP)
        return used / seconds

    def peak_memory(self) -> int:
        """Return the most bytes that were resident, mapped files included and Python left out."""
        return memory(self._process.pid, "VmHWM") - self.hello.interpreter

    def close(self) -> None:
        self._process.kill()
        with suppress(BrokenPipeError):
            self._process.communicate()

    def _ask(self, seconds: float, calls: int) -> list[float]:
        return self._send({"seconds": seconds, "calls": calls})

    def _send(self, request: dict[str, Any]) -> list[float]:
        assert self._process.stdin
        try:
            print(json.dumps(request), file=self._process.stdin)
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


def memory(pid: int, field: str) -> int:
    """Return one of a process's memory figures, in bytes."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition(f"\n{field}:")[2].split()[0])


def physical_cores() -> list[int]:
    """Return one usable logical CPU of each physical core."""
    cores: dict[str, int] = {}
    for cpu in sorted(os.sched_getaffinity(0)):
        siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        cores.setdefault(siblings.read_text() if siblings.exists() else str(cpu), cpu)
    return list(cores.values())
