"""How often the real ResNet-50 in int8 gives f32's top class: Kiln beside ONNX Runtime."""

import argparse
import sys
from pathlib import Path

import numpy as np

import samples
from accuracy import Flags, logits, paired_difference, wilson
from builds import Builds, compiled_tools
from machine import describe_machine
from options import add_study_flags, chosen_cores, exit_with
from process import BenchError
from quantise import Form
from report import table
from study import Study, split_for

MODEL = "resnet50"
SAMPLES = 200, 800  # For calibration, and to judge on.
METHODS = ["default", "minmax", "entropy", "percentile"]
FORMS = [
    Form("onnxruntime", "default"),
    Form("onnxruntime", "percentile", "u8"),
    Form("onnxruntime", "percentile", "s7"),
    Form("onnxruntime", "minmax", "u8"),
]


def labels(photos: Path) -> list[int]:
    """Return each unseen photo's class, which is its place among the sorted names."""
    count = len(samples.list_photos(photos))
    if count != 1000:
        raise BenchError(f"{photos} holds {count} photos, want one for each of 1000 classes")
    return samples.draw(range(count), SAMPLES, "photos")[1]


def differences(ours: dict[str, Flags], theirs: dict[str, Flags]) -> str:
    """Hold each of Kiln's engines against the peer's first form, and the one that agrees most."""
    first, best = next(iter(theirs)), max(theirs, key=lambda name: theirs[name].sum())
    rivals = list(dict.fromkeys([first, best]))
    rows = [
        [name, *(paired_difference(same, theirs[rival]).points() for rival in rivals)]
        for name, same in ours.items()
    ]
    return table(["Paired difference, points", *(f"Less {rival}" for rival in rivals)], rows)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="tools/peers/python tools/peers/agreement.py", description=__doc__
    )
    add = parser.add_argument
    photos = "a photo of each ImageNet class, whose names sort in the order of the classes"
    add("--photos", type=Path, required=True, metavar="DIR", help=photos)
    add("--methods", nargs="+", choices=METHODS, default=METHODS, help="Kiln's; default: all")
    add("--prepare", action="store_true", help="only ONNX Runtime's part, which --work keeps")
    add_study_flags(parser)
    args = parser.parse_args()
    cores, truth = chosen_cores(parser, args.threads), np.array(labels(args.photos))
    split = split_for(MODEL, args.work, SAMPLES, args.photos, None)
    study = Study(MODEL, split, args.work, cores)
    top = logits(study.reference()).argmax(1)
    rows = [["f32", "", wilson(top == truth).percent(), ""]]

    def judge(name: str, outputs: Path) -> Flags:
        found = logits(outputs).argmax(1)
        same: Flags = found == top
        agreed = f"{same.sum()}: {wilson(same).percent()}"
        rows.append(
            [name, agreed, wilson(found == truth).percent(), f"{study.judge(outputs).error:.1%}"]
        )
        print(f"{name}: {agreed}", file=sys.stderr)
        return same

    names = {f"ONNX Runtime, {form}": form for form in FORMS}
    theirs = {name: judge(name, study.outputs(form)) for name, form in names.items()}
    ours = {}
    if not args.prepare:
        with compiled_tools() as tools:
            builds, precisions = Builds(MODEL, tools, tools, split), {}
            for method in args.methods:
                stated = {} if method == "default" else {"method": method}
                precisions[method] = {"type": "int8", "calibration": builds.calibration() | stated}
            builds.declare({"precisions": precisions})
            for method in precisions:
                name, engine = f"Kiln, {method}", builds.engine(method, len(cores))
                ours[name] = judge(name, builds.outputs(engine, cores))

    head = ["Engine", f"Agrees with f32, of {len(top)}", "Top-1 against the labels", "Error"]
    parts = [table(head, rows), *([differences(ours, theirs)] if ours else [])]
    method = f"Calibrated on {SAMPLES[0]} other photos. Intervals are 95%."
    print(*parts, f"{method} On {describe_machine()[0]}.", sep="\n\n")
    return 0


if __name__ == "__main__":
    exit_with(main)
