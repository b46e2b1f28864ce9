"""The benchmark's models. To add one, list it in MODELS.

`python models.py NAME DIR` writes what every engine starts from: model.onnx, weights.safetensors,
inputs/NAME.npy, and PyTorch's outputs as reference/NAME.npy.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # Only the exporting process loads PyTorch and its thread pool.
    from torch import Tensor, nn

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Source:
    """A model in PyTorch. The module takes the inputs in order and returns the outputs in order."""

    module: nn.Module
    weights: dict[str, Tensor]
    inputs: dict[str, Tensor]
    outputs: list[str]


@dataclass(frozen=True)
class Model:
    """A model, and where Kiln finds it."""

    manifest: Path
    name: str  # In the manifest.
    weights: str  # The file that the manifest names; it is rebound to the exported weights.
    source: Callable[[], Source]


def photo(side: int) -> Tensor:
    """Return the cat, normalised for ImageNet. Noise leaves every logit below zero."""
    from PIL import Image
    from torchvision.transforms import functional

    picture = Image.open(ROOT / "examples/resnet50/chelsea.png").convert("RGB").resize((side, side))
    x: Tensor = functional.to_tensor(picture)
    x = functional.normalize(x, [0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
    return x[None]


def resnet50() -> Source:
    import torch
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file
    from torchvision.models import resnet50

    class TwoOutputs(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.net = resnet50()

        def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
            logits = self.net(image)
            return logits, logits.relu()

    weights = load_file(hf_hub_download("timm/resnet50.a1_in1k", "model.safetensors"))
    module = TwoOutputs()
    module.net.load_state_dict(weights)
    return Source(module, weights, {"image": photo(224)}, ["fc", "fc_relu"])


MODELS = {
    "resnet50": Model(ROOT / "examples/resnet50/resnet50.cue", "wts", "resnet50.wts", resnet50),
}


def export(model: Model, out: Path) -> None:
    import torch
    from safetensors.torch import save_file

    torch.manual_seed(0)
    source = model.source()
    module, inputs = source.module.eval(), tuple(source.inputs.values())
    with torch.no_grad():
        result = module(*inputs)
    outputs = result if isinstance(result, tuple) else (result,)
    reference = dict(zip(source.outputs, outputs, strict=True))
    for folder, tensors in {"inputs": source.inputs, "reference": reference}.items():
        (out / folder).mkdir(parents=True, exist_ok=True)
        for name, value in tensors.items():
            np.save(out / folder / f"{name}.npy", value.numpy())
    save_file(source.weights, out / "weights.safetensors")
    torch.onnx.export(
        module,
        inputs,
        out / "model.onnx",
        input_names=list(source.inputs),
        output_names=source.outputs,
        external_data=False,
        verbose=False,
    )


if __name__ == "__main__":
    export(MODELS[sys.argv[1]], Path(sys.argv[2]))
