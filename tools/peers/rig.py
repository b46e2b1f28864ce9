"""Takes one model's measurements."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from measure import MIN_BLOCKS, WARM_UP, check_outputs, interleave
from models import ROOT, folder_of, lookup
from process import BenchError, Worker
from results import KILN, Cell, Footprint

BLOCKS, SECONDS = 12, 0.15  # The default number of turns, and their length.
STARTS = 3  # Fresh processes, for the median of load time and memory.


def call(*command: str | Path, cores: list[int] | None = None, verbose: bool = False) -> str:
    """Return what a command prints. Its notices are shown if it fails, or if verbose."""
    pin = (lambda: os.sched_setaffinity(0, cores)) if cores else None
    notices = None if verbose else subprocess.PIPE
    done = subprocess.run(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=notices, text=True, preexec_fn=pin
    )
    if done.returncode:
        print(done.stderr or "", end="", file=sys.stderr)
        reason = (done.stderr or "see above").strip().rpartition("\n")[2]
        raise BenchError(f"{Path(command[0]).name} ended with status {done.returncode}: {reason}")
    return done.stdout


@contextmanager
def busy(core: int) -> Iterator[None]:
    """Keep a core busy with a process, which ends by itself if this one dies."""
    loop = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(100_000))"
    with subprocess.Popen([sys.executable, "-c", loop]) as process:
        try:
            os.sched_setaffinity(process.pid, [core])
            yield
        finally:
            process.kill()


@dataclass(frozen=True)
class Rig:
    model: str
    tools: Path  # Holds kiln and worker.
    work: Path
    cores: list[int]
    blocks: int
    seconds: float
    versions: dict[str, str]  # Filled in as engines start.

    @property
    def files(self) -> Path:
        return folder_of(self.model)

    def engine(self, threads: int) -> Path:
        """Build with an empty timing cache, so that no run depends on an earlier one."""
        engine = self.work / f"{threads}.engine"
        if not engine.exists():
            call(sys.executable, ROOT / "tools/zoo/models.py", self.model)
            source = self.files / ("model.cue" if lookup(self.model).cue else "model.onnx")
            flags = [f"--threads={threads}", f"--timing-cache={engine.with_suffix('.timings')}"]
            call(self.tools / "kiln", "build", source, "-o", engine, *flags)
        return engine

    @contextmanager
    def start(self, name: str, threads: int) -> Iterator[tuple[Worker, float]]:
        """Yield a worker whose outputs are right, and their error."""
        command: list[str | Path] = [
            sys.executable,
            ROOT / "tools/peers/peers.py",
            name,
            self.files,
        ]
        if name == KILN:
            command = [self.tools / "worker", self.engine(threads)]
        out, case = Path(tempfile.mkdtemp(dir=self.work)), self.files / "case0"
        with closing(Worker(name, command, self.cores[:threads], case / "inputs", out)) as worker:
            if name == "probe":
                yield worker, 0
            else:
                self.versions[name] = worker.hello.version
                yield worker, check_outputs(name, out, case / "reference")

    def time(self, cell: Cell, peers: list[str]) -> None:
        with ExitStack() as stack:
            workers = []
            for name in [KILN, *peers]:
                try:
                    worker, cell.errors[name] = stack.enter_context(self.start(name, cell.threads))
                except BenchError as error:
                    if name == KILN:
                        raise
                    cell.left_out[name] = str(error).removeprefix(name).lstrip(": ")
                    continue
                cell.forms[name] = worker.hello.form
                workers.append(worker)
            self.take_turns(cell, workers)

    def take_turns(self, cell: Cell, workers: list[Worker]) -> None:
        with self.start("probe", cell.threads) as (probe, _):
            cell.blocks = interleave(workers, probe, self.blocks, self.seconds)
        if (kept := sum(not block.disturbed for block in cell.blocks)) < MIN_BLOCKS:
            raise BenchError(
                f"only {kept} of {len(cell.blocks)} blocks were undisturbed, want {MIN_BLOCKS}: "
                "stop other work on this machine, or raise --blocks"
            )

    def profile(self, cell: Cell) -> None:
        cores, threads = self.cores[: cell.threads], str(cell.threads)
        flags = [f"--input={path.stem}={path}" for path in self.files.glob("case0/inputs/*.npy")]
        flags += ["--json", "--layers", "--threads", threads, "--duration=1s", "--iterations=5"]
        cell.limits = json.loads(call(self.tools / "worker", "limits", threads, cores=cores))
        report = call(self.tools / "kiln", "bench", self.engine(cell.threads), *flags, cores=cores)
        cell.layers = json.loads(report)["layers"]

    def weigh(self, footprint: Footprint) -> None:
        for name in (KILN, "onnxruntime"):
            starts = []
            for i in range(STARTS):
                with self.start(name, footprint.threads) as (worker, _):
                    worker.time(WARM_UP, self.seconds)
                    load = worker.hello.load
                    assert load is not None
                    starts.append((load, load + worker.hello.first, worker.peak_memory()))
                    if name == KILN and i == 0:
                        footprint.idle = worker.idle(1)
            medians = map(median, zip(*starts, strict=True))
            footprint.load[name], footprint.ready[name], footprint.memory[name] = medians
        if len(self.cores) < 2:
            return
        # The single thread has the first core to itself, which is the best that it can hope for.
        with self.start(KILN, 1) as (one, _), self.start(KILN, 2) as (two, _), busy(self.cores[1]):
            for block in range(self.blocks):
                order = (one, two) if block % 2 else (two, one)
                times = {worker: worker.time(WARM_UP, self.seconds) for worker in order}
                # Means, because a median would hide stalls.
                means = {worker: sum(t) / len(t) for worker, t in times.items()}
                footprint.busy.append(means[two] / means[one])
