"""Train the example's CNN on Fashion-MNIST, and write its weights, pictures and reference outputs.

    pip install torch numpy pillow
    python train.py --data /usr/share/datasets/fashion-mnist

The data set is Debian's dataset-fashion-mnist, or the four .gz files of
https://github.com/zalandoresearch/fashion-mnist.
"""

import argparse
import gzip
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn
from torch.nn import functional

HERE = Path(__file__).parent
MEAN, STD = 0.286, 0.353  # Of the training set; fashion.cue declares the same.
BATCH = 128
SAMPLES = 32  # Test images kept, with PyTorch's outputs, as the accuracy case.
CALIBRATION = 128  # Training images kept, from which int8 gets its ranges.
PICTURES = {"trouser": 1, "sneaker": 7, "bag": 8, "ankle-boot": 9}


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.bn1 = nn.BatchNorm2d(width)
        self.conv2 = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.bn2 = nn.BatchNorm2d(width)

    def forward(self, x: Tensor) -> Tensor:
        y = self.bn1(self.conv1(x)).relu()
        return torch.relu(self.bn2(self.conv2(y)) + x)


class Fashion(nn.Module):
    """The network of fashion.cue. Attribute names become the keys of the weights."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(1, 16, 3, padding=1, bias=False)
        self.bn1 = nn.BatchNorm2d(16)
        self.conv2 = nn.Conv2d(16, 32, 3, padding=1, bias=False)
        self.bn2 = nn.BatchNorm2d(32)
        self.block = Residual(32)
        self.fc = nn.Linear(32 * 7 * 7, 10)

    def forward(self, x: Tensor) -> Tensor:
        x = functional.max_pool2d(self.bn1(self.conv1(x)).relu(), 2)
        x = functional.max_pool2d(self.bn2(self.conv2(x)).relu(), 2)
        logits: Tensor = self.fc(self.block(x).flatten(1))
        return logits


def read_split(data: Path, split: str) -> tuple[Tensor, Tensor]:
    """Return a split's pixels (N x 1 x 28 x 28 bytes) and labels."""

    def read(name: str, header: int) -> Tensor:
        raw = gzip.decompress((data / f"{split}-{name}-ubyte.gz").read_bytes())
        return torch.frombuffer(bytearray(raw), dtype=torch.uint8, offset=header)

    return read("images-idx3", 16).reshape(-1, 1, 28, 28), read("labels-idx1", 8).long()


def normalise(pixels: Tensor) -> Tensor:
    return (pixels.float() / 255 - MEAN) / STD


def train(model: nn.Module, pixels: Tensor, labels: Tensor, epochs: int) -> None:
    steps = len(labels) // BATCH
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=epochs * steps)
    for epoch in range(epochs):
        total = 0.0
        for batch in torch.randperm(len(labels))[: steps * BATCH].split(BATCH):
            loss = functional.cross_entropy(model(normalise(pixels[batch])), labels[batch])
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
            schedule.step()
            total += loss.item()
        print(f"epoch {epoch + 1}: loss {total / steps:.4f}", flush=True)


def write_wts(path: Path, weights: dict[str, Tensor]) -> None:
    with path.open("w", newline="\n") as file:
        print(len(weights), file=file)
        for name, value in weights.items():
            words = value.flatten().numpy().astype(">f4").tobytes().hex(" ", 4)
            print(name, value.numel(), words, file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the Fashion-MNIST example.")
    parser.add_argument("--data", type=Path, default=Path("/usr/share/datasets/fashion-mnist"))
    parser.add_argument("--epochs", type=int, default=4)
    args = parser.parse_args()

    torch.manual_seed(0)
    torch.set_num_threads(1)  # The order of the sums, and so the result, depends on the count.
    model = Fashion()
    for weight in model.parameters():
        if weight.dim() == 4:
            weight.data = weight.data.to(memory_format=torch.channels_last)
    pixels, labels = read_split(args.data, "train")
    train(model, pixels, labels, args.epochs)
    np.savez_compressed(HERE / "calibration.npz", image=normalise(pixels[:CALIBRATION]).numpy())

    pixels, labels = read_split(args.data, "t10k")
    model.eval()
    with torch.inference_mode():
        logits = torch.cat([model(normalise(batch)) for batch in pixels.split(BATCH)])
    print(f"test accuracy: {(logits.argmax(1) == labels).float().mean():.2%}")

    write_wts(HERE / "fashion.wts", model.state_dict())
    np.save(HERE / "samples.npy", normalise(pixels[:SAMPLES]).numpy())
    np.save(HERE / "samples_logits.npy", logits[:SAMPLES].numpy())
    (HERE / "pictures").mkdir(exist_ok=True)
    for name, label in PICTURES.items():
        first = labels.tolist().index(label)
        Image.fromarray(pixels[first, 0].numpy()).save(HERE / "pictures" / f"{name}.png")
        np.savetxt(HERE / "pictures" / f"{name}.txt", logits[first].numpy(), fmt="%.9g")


if __name__ == "__main__":
    main()
