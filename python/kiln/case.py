"""Save one call of a model as an accuracy case."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor, nn

from kiln.files import write_npy, write_safetensors
from kiln.recording import record


def save_case(
    model: nn.Module, folder: str | os.PathLike[str], /, *args: object, **kwargs: object
) -> str:
    """Save the inputs, outputs and activations of model(*args, **kwargs) in a folder.

    Returns the accuracy case that names the files, as CUE for a manifest in the current folder.
    """
    folder = Path(folder)
    recording = record(model, *args, **kwargs)
    lines = []
    for field, tensors in ("inputs", recording.inputs), ("outputs", recording.outputs):
        for name, path in _paths(folder / field, tensors).items():
            write_npy(path, name, tensors[name])
            lines.append(f"{field}: {_label(name)}: {_quote(path.as_posix())}")
    if recording.activations:
        path = folder / "activations.safetensors"
        activations = {
            name: t.float() if t.dtype == torch.float64 else t
            for name, t in recording.activations.items()
        }
        write_safetensors(path, activations)
        lines.append(f"activations: {_quote(path.as_posix())}")
    body = "".join(f"\t{line}\n" for line in lines)
    return f"accuracy: {_label(folder.resolve().name)}: {{\n{body}}}"


def _paths(folder: Path, tensors: Mapping[str, Tensor]) -> dict[str, Path]:
    """Give each tensor a file of its own inside folder, even where the file system ignores case."""
    paths, taken = {}, set()
    for name in tensors:
        stem = re.sub(r"^\.|[^\w.-]", "_", name)
        while stem.lower() in taken:
            stem += "_"
        taken.add(stem.lower())
        paths[name] = folder / f"{stem}.npy"
    return paths


def _label(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) else _quote(name)


def _quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
