"""Time Kiln beside other engines, on the same models, inputs and cores."""

import argparse
import json
import platform
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from measure import Block, Ratio, check_outputs, interleave, paired_ratio
from models import MODELS, ROOT, folder_of
from peers import PEERS
from process import BenchError, Worker, physical_cores

HERE = Path(__file__).resolve().parent
TIMED = [  # By default.
    *("resnet50", "resnet18", "densenet121", "vgg16", "squeezenet1_1", "mobilenet_v2"),
    *("yolov5s", "distilbert", "vit_b_16"),
]
KILN = "kiln"
MIN_BLOCKS = 10  # With fewer, the interval means little.
FLAGS = {"avx2", "fma", "avx512f", "avx512_vnni", "avx512_bf16", "amx_tile", "asimd"}


@dataclass(frozen=True)
class Result:
    """One engine's part of a cell."""

    engine: str
    version: str
    error: float
    median_ms: float
    p90_ms: float
    ratio: Ratio | None  # Its time over Kiln's.


@dataclass(frozen=True)
class Cell:
    """One model at one thread count."""

    model: str
    threads: int
    results: list[Result]
    blocks: list[Block]


def call(*command: str | Path) -> None:
    if status := subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
        raise BenchError(f"{' '.join(map(str, command))} ended with status {status}")


def export(name: str) -> Path:
    """Return the folder of a model's files, which another process makes if need be."""
    call(sys.executable, ROOT / "tools/zoo/models.py", name)
    return folder_of(name)


def build_engine(name: str, files: Path, threads: int, work: Path) -> Path:
    """Build with an empty timing cache, so that no run depends on an earlier one."""
    engine = work / f"{name}-{threads}.engine"
    call(
        *(work / "kiln", "build", files / "model.cue", "-o", engine),
        *("--threads", str(threads), "--timing-cache", engine.with_suffix(".timings")),
    )
    return engine


def run_cell(name: str, cores: list[int], args: argparse.Namespace, work: Path) -> Cell:
    files = export(name)
    commands: dict[str, list[str | Path]] = {
        KILN: [work / "worker", build_engine(name, files, len(cores), work)]
    }
    for peer in [*args.peers, "probe"]:
        commands[peer] = [sys.executable, HERE / "peers.py", peer, files]

    with ExitStack() as stack:
        workers, errors = {}, {}
        for engine, command in commands.items():
            out = Path(tempfile.mkdtemp(dir=work))
            worker = Worker(engine, command, cores, files / "case0/inputs", out)
            workers[engine] = stack.enter_context(closing(worker))
            if engine != "probe":
                errors[engine] = check_outputs(engine, out, files / "case0/reference")
        probe = workers.pop("probe")
        print(f"timing {name} on CPUs {cores}", file=sys.stderr)
        blocks = interleave(list(workers.values()), probe, args.blocks, args.seconds)

    kept = [block for block in blocks if not block.disturbed]
    if len(kept) < MIN_BLOCKS:
        raise BenchError(
            f"only {len(kept)} of {len(blocks)} blocks were undisturbed, want {MIN_BLOCKS}: "
            "stop other work on this machine, or raise --blocks"
        )
    results = []
    for engine, worker in workers.items():
        times = np.concatenate([block.times[engine] for block in kept])
        median, p90 = map(float, 1000 * np.percentile(times, [50, 90]))
        ratio = None if engine == KILN else paired_ratio(kept, engine, KILN)
        results.append(Result(engine, worker.hello.version, errors[engine], median, p90, ratio))
    return Cell(name, len(cores), results, blocks)


def describe_machine() -> str:
    lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    info = {key.strip(): value.strip() for key, _, value in lines}
    flags = FLAGS.intersection((info.get("flags") or info.get("Features", "")).split())
    cpu = info.get("model name", platform.machine())
    if "cpu family" in info:
        cpu += f", family {info['cpu family']} model {info['model']}"
    return f"{cpu} ({' '.join(sorted(flags))}), Linux {platform.release()}"


def print_cell(cell: Cell) -> None:
    kept = sum(not block.disturbed for block in cell.blocks)
    print(f"\n{cell.model}, threads: {cell.threads}, blocks kept: {kept} of {len(cell.blocks)}\n")
    print("| Engine | Error | Median, ms | p90, ms | Its time / Kiln's (95% interval) |")
    print("|---|---|---|---|---|")
    for r in cell.results:
        ratio = f"{r.ratio.value:.3f} ({r.ratio.low:.3f} to {r.ratio.high:.3f})" if r.ratio else ""
        times = f"{r.median_ms:.2f} | {r.p90_ms:.2f}"
        print(f"| {r.engine} {r.version} | {r.error:.1e} | {times} | {ratio} |", flush=True)


def parse_args(cores: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/peers/run", description=__doc__)
    add = parser.add_argument
    add("--models", nargs="+", choices=MODELS, default=TIMED, help="default: " + " ".join(TIMED))
    add("--peers", nargs="+", choices=PEERS, default=list(PEERS), help="default: all")
    add("--threads", nargs="+", type=int, default=[1, 2][:cores], help="default: 1 2")
    add("--blocks", type=int, default=20, help="turns of each engine; default: %(default)s")
    add("--seconds", type=float, default=0.3, help="length of a turn; default: %(default)s")
    add("--json", type=Path, metavar="FILE", help="also write the results and every call's time")
    args = parser.parse_args()
    if not all(1 <= threads <= cores for threads in args.threads):
        parser.error(f"--threads must be from 1 to {cores}, the number of physical cores")
    if args.blocks < MIN_BLOCKS:
        parser.error(f"--blocks must be at least {MIN_BLOCKS}")
    if not 0 < args.seconds <= 60:
        parser.error("--seconds must be above 0 and at most 60")
    return args


def main() -> None:
    if platform.system() != "Linux":
        raise BenchError("the benchmark needs Linux, to pin each engine to the same cores")
    cores = physical_cores()
    args = parse_args(len(cores))
    machine = describe_machine()
    print(machine)
    cells = []
    with tempfile.TemporaryDirectory(prefix="kiln-peers-") as work:
        call("go", "build", "-o", work + "/", "./tools/kiln", "./tools/peers/worker")
        for name in args.models:
            for threads in args.threads:
                cells.append(run_cell(name, cores[:threads], args, Path(work)))
                print_cell(cells[-1])
    if args.json:
        args.json.write_text(json.dumps({"machine": machine, "cells": list(map(asdict, cells))}))


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"peers: {error}")
