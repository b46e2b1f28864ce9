"""Converts a model for ncnn, once, into the folder "ncnn" beside the model's other files."""

import hashlib
import json
import subprocess
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from shutil import rmtree
from typing import Any

import numpy as np
from numpy.typing import NDArray

from process import BenchError

KEPT = ("hinted.param", "model.ncnn.bin", "ports.json", "refusal")


def open_net(param: Path, threads: int) -> Any:  # noqa: ANN401
    import ncnn

    net = ncnn.Net()
    net.opt.num_threads = threads
    for option in ("fp16_packed", "fp16_storage", "fp16_arithmetic", "bf16_packed", "bf16_storage"):
        setattr(net.opt, f"use_{option}", False)
    if net.load_param(str(param)) or net.load_model(str(param.with_name("model.ncnn.bin"))):
        lines = param.read_text().splitlines()[2:]
        # pnnx keeps PyTorch's name for what it could not translate.
        foreign = sorted({kind for line in lines if not (kind := line.split()[0]).isalnum()})
        raise BenchError(
            f"it has no {', '.join(foreign)}" if foreign else "it refuses pnnx's files"
        )
    return net


def to_mat(x: NDArray[Any]) -> Any:  # noqa: ANN401
    import ncnn

    x = np.ascontiguousarray(x, np.int32 if x.dtype.kind == "i" else x.dtype)
    return ncnn.Mat(x).clone()


def with_hints(param: str, shapes: dict[str, list[int]]) -> str:
    """Return a .param file in which each layer states its outputs' rank, width, height, depth and
    channels. ncnn picks its Winograd tile by them."""
    lines = param.splitlines()
    for i, line in enumerate(lines[2:], 2):
        _, _, inputs, outputs, *rest = line.split()
        hints = [n for blob in rest[int(inputs) :][: int(outputs)] for n in shapes[blob]]
        lines[i] += f" -23330={len(hints)},{','.join(map(str, hints))}"
    return "\n".join(lines) + "\n"


def convert(name: str, folder: Path) -> None:
    import pnnx
    import torch

    from models import source_of

    warnings.simplefilter("ignore")
    source = source_of(name)
    inputs = {port: x[:1] for port, x in source.cases[0].items()}
    # ncnn would read a constant grid of integers as if its bits were floats.
    meshgrid = torch.meshgrid
    torch.meshgrid = lambda *xs, **how: meshgrid(*(x.float() for x in xs), **how)
    with torch.no_grad():
        traced = torch.jit.trace(source.module, tuple(inputs.values()), check_trace=False)
    traced.save(folder / "model.pt")
    for port, x in inputs.items():
        np.save(folder / f"{port}.npy", x.numpy())
    command = [
        pnnx.EXEC_PATH,
        "model.pt",
        "fp16=0",
        "input=" + ",".join(f"{p}.npy" for p in inputs),
    ]
    if status := subprocess.run(command, cwd=folder).returncode:
        raise BenchError(f"pnnx ended with status {status}")

    net = open_net(folder / "model.ncnn.param", 1)
    shapes = {}
    with net.create_extractor() as extractor:
        extractor.set_light_mode(False)
        for i, x in enumerate(inputs.values()):
            extractor.input(f"in{i}", to_mat(x[0].numpy()))
        for blob in net.blobs():
            status, y = extractor.extract(blob.name)
            if status:
                raise BenchError(f'its layer "{net.layers()[blob.producer].name}" fails')
            shapes[blob.name] = [y.dims, y.w, y.h, y.d, y.c]
    param = (folder / "model.ncnn.param").read_text()
    (folder / "hinted.param").write_text(with_hints(param, shapes))
    (folder / "ports.json").write_text(json.dumps([list(inputs), source.outputs]))


def converted(model: Path) -> tuple[Path, list[str], list[str]]:
    """Return the folder, and the names of the inputs and outputs in ncnn's order."""
    folder = model / "ncnn"
    parts = (Path(__file__).read_text(), version("pnnx"), version("ncnn"))
    recipe, stamp = hashlib.sha256(repr(parts).encode()).hexdigest(), folder / "recipe"
    if not stamp.exists() or stamp.read_text() != recipe:
        rmtree(folder, ignore_errors=True)
        folder.mkdir()
        with tempfile.TemporaryDirectory(dir=folder) as work, (folder / "log").open("w") as log:
            command = [sys.executable, __file__, model.name, work]
            status = subprocess.run(command, stdout=log, stderr=log).returncode
            for file in Path(work).iterdir():
                if file.name in KEPT:
                    file.rename(folder / file.name)
        if not (folder / "ports.json").exists() and not (folder / "refusal").exists():
            raise BenchError(f"the conversion ended with status {status}")
        stamp.write_text(recipe)
    if (folder / "refusal").exists():
        raise BenchError((folder / "refusal").read_text())
    inputs, outputs = json.loads((folder / "ports.json").read_text())
    return folder, inputs, outputs


if __name__ == "__main__":
    try:
        convert(sys.argv[1], Path(sys.argv[2]))
    except BenchError as refusal:
        Path(sys.argv[2], "refusal").write_text(str(refusal))
