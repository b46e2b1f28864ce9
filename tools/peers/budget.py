"""Whether the mix that Kiln finds for the real DistilBERT keeps its budget on unseen sentences."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from statistics import median_low

import numpy as np

import samples
from accuracy import logits, wilson
from builds import Builds, compiled_tools
from machine import describe_machine
from measure import paired_ratio
from models import SST2
from options import add_study_flags, chosen_cores, exit_with
from process import BenchError, Worker
from report import milliseconds, table
from results import Cell
from rig import BLOCKS, SECONDS, Rig
from study import export

MODEL = "distilbert"
SAMPLES = 600, 1000  # For the search, and for the verdict.
ATOL, SHARE = 0.1, 0.99
TITLES = {"f32": "f32", "int8": "Plain int8", "mix": "The search's mix"}


def speeds(builds: Builds, cores: list[int], sentence: samples.Tensors) -> dict[str, list[str]]:
    """Return each engine's time for a sentence, and its lead over f32."""
    inputs, cell = builds.folder / "timed", Cell(MODEL, len(cores))
    inputs.mkdir()
    for name, x in sentence.items():
        np.save(inputs / f"{name}.npy", x)
    with ExitStack() as stack:
        workers = []
        for name in TITLES:
            command = [builds.tools / "worker", builds.engine(name, len(cores))]
            workers.append(Worker(name, command, cores, inputs, builds.folder))
            stack.callback(workers[-1].close)
        Rig(MODEL, builds.tools, builds.folder, cores, BLOCKS, SECONDS, {}).take_turns(
            cell, workers
        )
    return {n: [milliseconds(cell, n), str(paired_ratio(cell.blocks, "f32", n))] for n in TITLES}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="tools/peers/python tools/peers/budget.py", description=__doc__
    )
    add = parser.add_argument
    sentences = f"at least {sum(SAMPLES)} sentences, one a line"
    add("--sentences", type=Path, required=True, metavar="FILE", help=sentences)
    formats = "what the search may use besides f32; default: int8"
    add(
        "--formats",
        nargs="+",
        choices=["int8", "fp8", "bf16", "f16"],
        default=["int8"],
        help=formats,
    )
    add(
        "--pin",
        type=Path,
        metavar="FILE",
        help="the CUE that a search printed, in place of a new search",
    )
    add_study_flags(parser)
    args = parser.parse_args()
    if args.pin and args.formats != parser.get_default("formats"):
        parser.error("--pin searches for nothing: drop --formats")
    cores = chosen_cores(parser, args.threads)
    split = samples.sentences(args.work, args.sentences, SAMPLES, SST2)
    export(MODEL)
    by_length = {s["input_ids"].size: s for s in samples.read(split.calibration)}
    tokens = median_low(s["input_ids"].size for s in samples.read(split.calibration))

    with compiled_tools() as tools:
        builds = Builds(MODEL, tools, tools, split)
        budget = {"atol": ATOL, "share": SHARE, "precisions": args.formats}
        data = {"calibration": builds.calibration()}
        precisions = {"f32": {}, "int8": data, "mix": data | {"budget": budget}}
        pinned = ""
        if args.pin:
            del precisions["mix"]
            pinned = f"models: {MODEL}: precisions: {{\n{args.pin.read_text()}\n}}\n"
        builds.declare({"dims": {"tokens": {"opt": tokens}}, "precisions": precisions}, pinned)
        engines = {name: builds.engine(name, len(cores), verbose=name == "mix") for name in TITLES}
        found = {n: logits(builds.outputs(e, cores, exact=n == "f32")) for n, e in engines.items()}
        errors = {name: np.abs(y - found["f32"]).max(1) for name, y in found.items()}
        rows = {
            name: [
                TITLES[name],
                wilson(errors[name] <= ATOL).percent(),
                f"{errors[name].max():.2f}",
                f"{(found[name].argmax(1) == found['f32'].argmax(1)).mean():.1%}",
                builds.multiplies(engine),
            ]
            for name, engine in engines.items()
        }
        rows["f32"][1:4] = "", "", ""
        failure = ""
        try:
            for name, figures in speeds(builds, cores, by_length[tokens]).items():
                rows[name] += figures
        except BenchError as error:  # A busy machine does not spoil the accuracy.
            failure = f"There are no times: {error}."

    met = (errors["mix"] <= ATOL).mean() >= SHARE
    head = ["Engine", f"Logits within {ATOL} of f32", "Largest error", "Same class", "Multiplies"]
    print(
        table([*head, "Median, ms", "f32's time / its"], list(rows.values())),
        failure
        or f"Times are for the median sentence, of {tokens} tokens, with threads: {len(cores)}.",
        f"The mix {'meets' if met else 'MISSES'} its budget of {SHARE:.0%} on {SAMPLES[1]} sentences. "
        f"The search saw {SAMPLES[0]} others. Intervals are 95%. On {describe_machine()[0]}.",
        sep="\n\n",
    )
    return int(not met or bool(failure))


if __name__ == "__main__":
    exit_with(main)
