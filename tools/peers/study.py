"""One model and one split of samples: f32's outputs, the peers' lowered models, and their outputs.

None of this depends on Kiln, so all of it is kept in the work folder.
"""

import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

import accuracy
import samples
from accuracy import Accuracy
from machine import describe_machine
from measure import check_outputs
from models import ROOT, SST2, folder_of, lookup
from peers import capped
from process import BenchError, Worker
from quantise import REVISION, Form
from rig import call
from samples import Split
from store import cached

HERE = ROOT / "tools/peers"
PYTHON = sys.executable


def export(model: str) -> Path:
    call(PYTHON, ROOT / "tools/zoo/models.py", model)
    return folder_of(model)


def split_for(
    model: str, work: Path, sizes: tuple[int, int], photos: Path | None, sentences: Path | None
) -> Split:
    """Return samples in the shape that the model was exported for."""
    shapes = {p.stem: np.load(p).shape for p in export(model).glob("case0/inputs/*.npy")}
    if shapes.keys() == {"image"}:
        if not photos:
            raise BenchError(f"{model} reads images: name a folder of them with --photos")
        return samples.photos(work, photos, sizes, shapes["image"], lookup(model).normal)
    if shapes.keys() == {"input_ids", "attention_mask"} and shapes["input_ids"][0] == 1:
        if not sentences:
            raise BenchError(f"{model} reads text: name a file of it with --sentences")
        return samples.sentences(work, sentences, sizes, SST2, shapes["input_ids"][1])
    raise BenchError(f"neither photos nor sentences make the inputs {', '.join(sorted(shapes))}")


@contextmanager
def started(
    name: str, command: Sequence[str | Path], cores: list[int], model: str, exact: bool = False
) -> Iterator[Worker]:
    """Yield a worker on the model's first case. If it is exact, it has matched PyTorch there."""
    case = folder_of(model) / "case0"
    with (
        tempfile.TemporaryDirectory() as out,
        closing(Worker(name, command, cores, case / "inputs", Path(out))) as worker,
    ):
        if exact:
            check_outputs(name, Path(out), case / "reference")
        yield worker


@dataclass(frozen=True)
class Study:
    model: str
    split: Split
    work: Path
    cores: list[int]

    @property
    def files(self) -> Path:
        return folder_of(self.model)

    @property
    def classifies(self) -> bool:
        """Whether it has logits from published weights. Seeded weights know no classes."""
        published = (self.files / "weights.safetensors").is_symlink()
        return published and (self.files / "case0/reference/logits.npy").exists()

    def _recipe(self, *more: object) -> object:
        versions = [version(name) for name in ("onnxruntime", "openvino", "nncf")]
        return (self.files / "recipe").read_text(), versions, REVISION, more

    def _step(self, step: str, form: Form, earlier: Path | None) -> Path:
        def make(out: Path) -> None:
            print(f"{self.model}: {step}" + f", {form}" * bool(earlier), file=sys.stderr)
            paths = self.files / "model.onnx", self.split.calibration, earlier or out, out
            command = PYTHON, HERE / "quantise.py", step, json.dumps(asdict(form)), *paths
            call(*command, cores=self.cores)

        after = (form, earlier.name, self.split.folder.name) if earlier else ()
        return cached(self.work / self.model, step, self._recipe(*after), make)

    def _preprocessed(self) -> Path:
        return self._step("preprocess", Form("onnxruntime", "default"), None)

    def is_transformer(self) -> bool:
        return (self._preprocessed() / "transformer").exists()

    def _lowered(self, form: Form) -> Path:
        if form.method == "bf16":
            return self.files / "model.onnx"
        if form.method == "nncf":
            return self._step("nncf", form, self._preprocessed()) / "model.xml"
        if form.method == "dynamic":
            return self._step("dynamic", form, self._preprocessed()) / "model.onnx"
        shared = replace(form, weights="s8")
        if form.method == "default":
            shared = replace(shared, method="minmax")
        ranges = self._step("ranges", shared, self._preprocessed())
        return self._step("static", form, ranges) / "model.onnx"

    def command(self, form: Form) -> list[str | Path]:
        """Return the command of a form's worker."""
        precision = "bf16" if form.method == "bf16" else "int8"
        return [PYTHON, HERE / "lowered.py", form.peer, precision, self._lowered(form), self.files]

    def reference(self) -> Path:
        """Return the f32 outputs for the unseen samples, from ONNX Runtime."""

        def make(out: Path) -> None:
            print(f"{self.model}: running f32", file=sys.stderr)
            command: list[str | Path] = [PYTHON, HERE / "peers.py", "onnxruntime", self.files]
            with started("onnxruntime", command, self.cores, self.model, exact=True) as worker:
                worker.run_each(self.split.unseen, out)

        return cached(self.work / self.model, "f32", self._recipe(self.split.folder.name), make)

    def outputs(self, form: Form) -> Path:
        """Return a form's outputs for the unseen samples. They depend on the instruction set."""

        def make(out: Path) -> None:
            command = self.command(form)
            print(f"{self.model}: running {form.peer}, {form}", file=sys.stderr)
            with started(form.peer, command, self.cores, self.model) as worker:
                worker.run_each(self.split.unseen, out)
                (out / "form").write_text(worker.hello.form)

        recipe = self._recipe(form, self.split.folder.name, sorted(describe_machine()[1]), capped())
        return cached(self.work / self.model, "outputs", recipe, make)

    def judge(self, outputs: Path) -> Accuracy:
        return accuracy.compare(outputs, self.reference(), self.classifies)
