"""Time Kiln beside other engines, on the same models, inputs and cores."""

import argparse
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import manual
import report
import results
from groups import GROUPS, expand
from measure import MIN_BLOCKS
from models import ROOT
from peers import AVX2, CAPPABLE, PEERS
from process import BenchError, physical_cores
from results import Cell, Footprint, Run
from rig import Rig, call

FLAGS = {"avx2", "fma", "avx512f", "avx512_vnni", "avx512_bf16", "amx_tile", "asimd"}


def describe_machine() -> tuple[str, set[str]]:
    lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    info = {key.strip(): value.strip() for key, _, value in lines}
    flags = FLAGS.intersection((info.get("flags") or info.get("Features", "")).split())
    cpu = info.get("model name", platform.machine())
    if "cpu family" in info:
        cpu += f", family {info['cpu family']} model {info['model']}"
    return f"{cpu} ({' '.join(sorted(flags))}), Linux {platform.release()}", flags


def parse_args(cores: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/peers/run", description=__doc__)
    add = parser.add_argument
    names = f"zoo models, torchvision classifiers, or the groups {', '.join(GROUPS)}; default: main"
    add("--models", nargs="+", default=["main"], metavar="NAME", help=names)
    add("--peers", nargs="+", choices=PEERS, default=list(PEERS), help="default: all")
    add("--threads", nargs="+", type=int, default=[1, 2][:cores], help="default: 1 2")
    add("--isa", choices=["avx2"], help="cap Kiln and the peers; leave out those that cannot be")
    add("--blocks", type=int, default=12, help="turns of each engine; default: %(default)s")
    add("--seconds", type=float, default=0.15, help="length of a turn; default: %(default)s")
    add("--layers", action="store_true", help="also show each of Kiln's steps beside its floors")
    add("--footprint", action="store_true", help="instead: load, memory, idle CPU and a busy core")
    add("--json", type=Path, metavar="FILE", help="save the results, after each cell")
    add("--from-json", type=Path, metavar="FILE", help="report a saved run instead of measuring")
    add("--write-docs", action="store_true", help="rewrite this run's parts of docs/speed.md")
    args = parser.parse_args()
    if bad := [name for name in args.models if not re.fullmatch(r"\w+", name)]:
        parser.error(f'"{bad[0]}" is not the name of a model')
    if not all(1 <= threads <= cores for threads in args.threads):
        parser.error(f"--threads must be from 1 to {cores}, the number of physical cores")
    if args.blocks < MIN_BLOCKS:
        parser.error(f"--blocks must be at least {MIN_BLOCKS}")
    if not 0 < args.seconds <= 60:
        parser.error("--seconds must be above 0 and at most 60")
    if args.footprint and (args.isa or args.layers or args.peers != list(PEERS)):
        parser.error("--footprint compares with ONNX Runtime: drop --isa, --layers and --peers")
    if args.from_json:
        if vars(args) != vars(parser.parse_args([])) | {
            key: vars(args)[key] for key in ("from_json", "write_docs")
        }:
            parser.error("--from-json measures nothing, so it only goes with --write-docs")
    elif caps := [name for name in AVX2 if os.environ.get(name)]:
        parser.error(f"{caps[0]} would cap only some engines: unset it, and use --isa")
    return args


def command_line() -> str:
    """Return the command, without the flags that only say where results go."""
    words, rest = ["tools/peers/run"], iter(sys.argv[1:])
    for word in rest:
        if word == "--json":
            next(rest)
        elif word != "--write-docs" and not word.startswith("--json="):
            words.append(word)
    return " ".join(words)


def measure(args: argparse.Namespace, cores: list[int]) -> Run:
    machine, flags = describe_machine()
    run, left_out = Run(command_line(), machine, args.isa), {}
    if args.isa:
        if not {"avx2", "fma"} <= flags:
            raise BenchError("--isa avx2 needs a CPU with AVX2 and FMA")
        os.environ.update(AVX2)
        if "avx512f" in flags:
            left_out = {p: "it cannot be capped" for p in args.peers if p not in CAPPABLE}
    peers = [peer for peer in dict.fromkeys(args.peers) if peer not in left_out]

    @contextmanager
    def recording(result: Cell | Footprint) -> Iterator[None]:
        print(f"measuring {result.model}, threads: {result.threads}", file=sys.stderr)
        try:
            yield
        except BenchError as error:
            result.failure = str(error)
        if args.json:
            run.save(args.json)

    if args.json:
        run.save(args.json)  # A bad path fails now.
    print(machine, flush=True)
    with tempfile.TemporaryDirectory(prefix="kiln-peers-") as tools:
        call("go", "build", "-o", tools + "/", "./tools/kiln", "./tools/peers/worker")
        for name in expand(args.models):
            with tempfile.TemporaryDirectory(dir=tools) as work:
                rig = Rig(
                    name, Path(tools), Path(work), cores, args.blocks, args.seconds, run.versions
                )
                if args.footprint:
                    run.footprints.append(footprint := Footprint(name, max(args.threads)))
                    with recording(footprint):
                        rig.weigh(footprint)
                    continue
                for threads in dict.fromkeys(args.threads):
                    run.cells.append(cell := Cell(name, threads, left_out=dict(left_out)))
                    with recording(cell):
                        rig.time(cell, peers)
                        if args.layers:
                            rig.profile(cell)
                    print(f"\n{report.detail(cell)}", flush=True)
    return run


def main() -> int:
    if platform.system() != "Linux":
        raise BenchError("the benchmark needs Linux, to pin each engine to the same cores")
    cores = physical_cores()
    args = parse_args(len(cores))
    if args.from_json:
        run = results.load(args.from_json)
        print(*map(report.detail, run.cells), sep="\n\n")
    else:
        if args.write_docs:  # A missing marker fails now, not after the run.
            manual.check(ROOT / "docs")
        run = measure(args, cores)
    print("", *manual.regions(run).values(), sep="\n\n", flush=True)
    if args.write_docs:
        manual.write(run, ROOT / "docs")
    return int(any(c.failure for c in run.cells) or any(f.failure for f in run.footprints))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BenchError, OSError) as error:
        sys.exit(f"peers: {error}")
