"""Download timm/resnet50.a1_in1k, and write it as .wts with PyTorch's outputs for the cat photo.

pip install torch torchvision safetensors huggingface_hub
python export.py
"""

import argparse
import hashlib
import json
from pathlib import Path

import numpy as np
import torch
from huggingface_hub import hf_hub_download
from PIL import Image
from safetensors.torch import load_file
from torch import Tensor
from torchvision import models, transforms

HERE = Path(__file__).parent


def write_wts(path: Path, weights: dict[str, Tensor]) -> None:
    with path.open("w", newline="\n") as file:
        print(len(weights), file=file)
        for name, value in weights.items():
            words = value.flatten().numpy().astype(">f4").tobytes().hex(" ", 4)
            print(name, value.numel(), words, file=file)


def read_photo(path: Path) -> Tensor:
    """Pre-process a photo as the manifest's `image` declares."""
    steps = transforms.Compose(
        [
            transforms.Resize(256),
            transforms.CenterCrop(224),
            transforms.ToTensor(),
            transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225]),
        ]
    )
    image: Tensor = steps(Image.open(path).convert("RGB"))
    return image[None]


def class_names() -> list[str]:
    config = json.loads(Path(hf_hub_download("microsoft/resnet-50", "config.json")).read_text())
    return [config["id2label"][str(i)] for i in range(1000)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Export ResNet-50 and its reference outputs.")
    parser.add_argument("-o", "--output-dir", type=Path, default=HERE)
    out: Path = parser.parse_args().output_dir
    out.mkdir(parents=True, exist_ok=True)

    weights = Path(hf_hub_download("timm/resnet50.a1_in1k", "model.safetensors"))
    print("sha256 of model.safetensors:", hashlib.sha256(weights.read_bytes()).hexdigest())
    model = models.resnet50().eval()
    model.load_state_dict(load_file(weights))
    image = read_photo(HERE / "chelsea.png")
    with torch.inference_mode():
        logits = model(image)[0]

    names = class_names()
    write_wts(out / "resnet50.wts", model.state_dict())
    np.save(out / "cat.npy", image.numpy())
    np.savetxt(out / "pytorch_result.txt", logits.numpy(), fmt="%.9g")
    np.savetxt(out / "pytorch_result_relu.txt", logits.relu().numpy(), fmt="%.9g")
    (out / "classes.txt").write_text("\n".join(names) + "\n", newline="\n")
    print("PyTorch's top classes:", [names[i] for i in logits.topk(3).indices])


if __name__ == "__main__":
    main()
