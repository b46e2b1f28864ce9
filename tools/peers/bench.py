"""Time Kiln beside other engines, on the same models, inputs and cores."""

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import manual
import precision_report
import precision_rig
import report
import results
from builds import Builds, compiled_tools
from groups import GROUPS, expand
from machine import describe_machine
from measure import MIN_BLOCKS
from models import ROOT
from options import add_work_flag, exit_with
from peers import AVX2, CAPPABLE, PEERS, TITLES
from precision_rig import PrecisionRig
from process import BenchError, physical_cores
from results import Cell, Footprint, Run
from rig import BLOCKS, SECONDS, Rig
from study import Study, split_for


def parse_args(cores: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/peers/run", description=__doc__)
    add = parser.add_argument
    names = f"zoo models, torchvision classifiers, or the groups {', '.join(GROUPS)}; default: main"
    add("--models", nargs="+", default=["main"], metavar="NAME", help=names)
    add("--peers", nargs="+", choices=PEERS, help="default: all that have the precision")
    add("--threads", nargs="+", type=int, default=[1, 2][:cores], help="default: 1 2")
    add("--isa", choices=["avx2"], help="cap Kiln and the peers; leave out those that cannot be")
    add("--blocks", type=int, default=BLOCKS, help="turns of each engine; default: %(default)s")
    add("--seconds", type=float, default=SECONDS, help="length of a turn; default: %(default)s")
    add("--layers", action="store_true", help="also show each of Kiln's steps beside its floors")
    add("--footprint", action="store_true", help="instead: load, memory, idle CPU and a busy core")
    add("--json", type=Path, metavar="FILE", help="save the results, after each cell")
    add("--from-json", type=Path, metavar="FILE", help="report a saved run instead of measuring")
    add("--write-docs", action="store_true", help="rewrite this run's parts of the manual")
    add("--precision", choices=precision_rig.PEERS, help="default: f32. The flags below need this")
    add("--photos", type=Path, metavar="DIR", help="samples for the models that read images")
    add("--sentences", type=Path, metavar="FILE", help="one a line, for the models that read text")
    add_work_flag(parser)
    add("--prepare", action="store_true", help="only fill --work, which needs no quiet machine")
    add("--no-f32", action="store_true", help="do not also build and time Kiln's f32 engine")
    args = parser.parse_args()
    check_precision(parser, args)
    if args.precision and args.isa and args.write_docs:
        parser.error("the manual has no place for --precision with --isa: drop --write-docs")
    if bad := [name for name in args.models if not re.fullmatch(r"\w+", name)]:
        parser.error(f'"{bad[0]}" is not the name of a model')
    if not all(1 <= threads <= cores for threads in args.threads):
        parser.error(f"--threads must be from 1 to {cores}, the number of physical cores")
    if args.blocks < MIN_BLOCKS:
        parser.error(f"--blocks must be at least {MIN_BLOCKS}")
    if not 0 < args.seconds <= 60:
        parser.error("--seconds must be above 0 and at most 60")
    if args.footprint and (args.isa or args.layers or args.peers):
        parser.error("--footprint compares with ONNX Runtime: drop --isa, --layers and --peers")
    if args.from_json:
        if vars(args) != vars(parser.parse_args([])) | {
            key: vars(args)[key] for key in ("from_json", "write_docs")
        }:
            parser.error("--from-json measures nothing, so it only goes with --write-docs")
    elif caps := [name for name in AVX2 if os.environ.get(name)]:
        parser.error(f"{caps[0]} would cap only some engines: unset it, and use --isa")
    return args


def check_precision(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if not args.precision:
        for flag in ("photos", "sentences", "work", "prepare", "no_f32"):
            if vars(args)[flag] != parser.get_default(flag):
                parser.error(f"--{flag.replace('_', '-')} only goes with --precision")
        return
    if args.footprint or args.layers:
        parser.error("--footprint and --layers are for f32: drop them, or --precision")
    able = precision_rig.PEERS[args.precision]
    if unable := [peer for peer in args.peers or [] if peer not in able]:
        parser.error(f"{args.precision} is compared with {' and '.join(able)}, not {unable[0]}")
    if args.prepare and (args.json or args.write_docs):
        parser.error("--prepare times nothing: drop --json and --write-docs")


def command_line(arguments: list[str]) -> str:
    """Return the command, without the flags that only say where results go, and without paths."""
    words, rest = ["tools/peers/run"], iter(arguments)
    for word in rest:
        flag, joined, _ = word.partition("=")
        if flag in ("--json", "--work", "--photos", "--sentences"):
            if not joined:
                next(rest)
            if flag in ("--photos", "--sentences"):
                words += [flag, flag[2:].upper()]
        elif word != "--write-docs":
            words.append(word)
    return " ".join(words)


def choose_peers(args: argparse.Namespace) -> tuple[list[str], dict[str, str]]:
    """Apply the cap, and return the peers that can run here, and why the others cannot."""
    flags, left_out = describe_machine()[1], {}
    asked = dict.fromkeys(args.peers or precision_rig.PEERS.get(args.precision, PEERS))
    if args.isa:
        if not {"avx2", "fma"} <= flags:
            raise BenchError("--isa avx2 needs a CPU with AVX2 and FMA")
        os.environ.update(AVX2)
        if "avx512f" in flags:
            left_out = {p: "it cannot be capped" for p in asked if p not in CAPPABLE}
    if args.precision == "bf16" and (args.isa or "avx512_bf16" not in flags):
        left_out = dict.fromkeys(asked, "there are no bf16 instructions (AVX512_BF16) to compare")
    return [peer for peer in asked if peer not in left_out], left_out


def studies(args: argparse.Namespace, cores: list[int]) -> dict[str, Study]:
    """Make every model's samples, so that missing data fails before anything is timed."""
    data = args.work, precision_rig.SAMPLES, args.photos, args.sentences
    return {
        name: Study(name, split_for(name, *data), args.work, cores[: max(args.threads)])
        for name in (expand(args.models) if args.precision else [])
    }


def prepare(args: argparse.Namespace, cores: list[int]) -> None:
    peers, _ = choose_peers(args)
    for name, study in studies(args, cores).items():
        study.reference()
        for peer in peers:
            for form, found in precision_rig.judge_forms(study, peer, args.precision).items():
                print(f"{name}: {TITLES[peer]}, {form}: {found}", flush=True)


def detail(run: Run, cell: Cell) -> str:
    return precision_report.detail(cell) if run.precision else report.detail(cell)


def measure(args: argparse.Namespace, cores: list[int]) -> Run:
    run = Run(command_line(sys.argv[1:]), describe_machine()[0], args.isa, precision=args.precision)
    peers, left_out = choose_peers(args)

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
    print(run.machine, flush=True)
    lowered = studies(args, cores)
    with compiled_tools() as tools:
        for name in expand(args.models):
            with tempfile.TemporaryDirectory(dir=tools) as work:
                rig = Rig(name, tools, Path(work), cores, args.blocks, args.seconds, run.versions)
                if args.footprint:
                    run.footprints.append(footprint := Footprint(name, max(args.threads)))
                    with recording(footprint):
                        rig.weigh(footprint)
                    continue
                time = rig.time
                if study := lowered.get(name):
                    builds = Builds(name, tools, Path(work), study.split)
                    lower = PrecisionRig(args.precision, rig, study, builds, not args.no_f32)
                    lower.declare()
                    time = lower.time
                for threads in dict.fromkeys(args.threads):
                    run.cells.append(cell := Cell(name, threads, left_out=dict(left_out)))
                    with recording(cell):
                        time(cell, peers)
                        if args.layers:
                            rig.profile(cell)
                    print(f"\n{detail(run, cell)}", flush=True)
    return run


def main() -> int:
    cores = physical_cores()
    args = parse_args(len(cores))
    if args.prepare:
        prepare(args, cores)
        return 0
    if args.from_json:
        run = results.load(args.from_json)
        print(*(detail(run, cell) for cell in run.cells), sep="\n\n")
    else:
        if args.write_docs:  # A missing marker fails now, not after the run.
            manual.check(args.precision, ROOT / "docs")
        run = measure(args, cores)
    print("", *manual.regions(run).values(), sep="\n\n", flush=True)
    if args.write_docs:
        manual.write(run, ROOT / "docs")
    return int(any(c.failure for c in run.cells) or any(f.failure for f in run.footprints))


if __name__ == "__main__":
    exit_with(main)
