"""Builds Kiln's engines in the precisions of a manifest, and runs them on samples."""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from models import folder_of, lookup
from process import Worker
from rig import call
from samples import Split
from study import started


@dataclass(frozen=True)
class Builds:
    """One model's engines. Nothing here outlives a run, since it depends on Kiln."""

    model: str
    tools: Path  # Holds kiln and worker.
    folder: Path
    split: Split

    def calibration(self) -> dict[str, Any]:
        """Return a precision's calibration, which never holds the unseen samples."""
        names = sorted(path.name for path in self.split.calibration.iterdir())
        return {"inputs": {name: f"calibration/{name}/*.npy" for name in names}}

    def declare(self, fields: dict[str, Any], cue: str = "") -> None:
        """Write the model's manifest with more fields and text, beside links to what it names."""
        files = folder_of(self.model)
        for source in [*files.glob("*.safetensors"), *files.glob("*.onnx"), self.split.calibration]:
            (self.folder / source.name).symlink_to(source.resolve())
        text = f'models: {self.model}: onnx: "model.onnx"\n'
        if lookup(self.model).cue:
            text = (files / "model.cue").read_text()
        (self.folder / "model.cue").write_text(
            f"{text}models: {self.model}: {json.dumps(fields)}\n{cue}"
        )

    def engine(self, precision: str, threads: int, verbose: bool = False) -> Path:
        """Build once. The timing cache starts empty, so that no run depends on an earlier one."""
        engine = self.folder / f"{precision}.{threads}.engine"
        if not engine.exists():
            print(f"{self.model}: building {precision}, threads: {threads}", file=sys.stderr)
            flags = [f"--precision={precision}", f"--threads={threads}"]
            flags += [f"--timing-cache={self.folder / 'timings'}", f"--output={engine}"]
            manifest = self.folder / "model.cue"
            printed = call(self.tools / "kiln", "build", manifest, *flags, verbose=verbose)
            if verbose:
                print(printed, end="", file=sys.stderr)
        return engine

    def start(
        self, name: str, engine: Path, cores: list[int], exact: bool = False
    ) -> AbstractContextManager[Worker]:
        return started(name, [self.tools / "worker", engine], cores, self.model, exact)

    def outputs(self, engine: Path, cores: list[int], exact: bool = False) -> Path:
        """Return an engine's outputs for the unseen samples."""
        out = engine.with_suffix(".outputs")
        if not out.exists():
            with self.start("kiln", engine, cores, exact) as worker:
                worker.run_each(self.split.unseen, out)
        return out

    def multiplies(self, engine: Path) -> str:
        """Return the share of an engine's multiplies that runs in each format."""
        counts = json.loads(call(self.tools / "worker", "multiplies", engine))
        ranked = sorted(counts, key=counts.get, reverse=True)
        return ", ".join(f"{counts[f] / sum(counts.values()):.1%} {f}" for f in ranked)


@contextmanager
def compiled_tools() -> Iterator[Path]:
    """Yield a temporary folder that holds this clone's kiln and worker."""
    with tempfile.TemporaryDirectory(prefix="kiln-peers-") as tools:
        call("go", "build", "-o", tools + "/", "./tools/kiln", "./tools/peers/worker")
        yield Path(tools)
