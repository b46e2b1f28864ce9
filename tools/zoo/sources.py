"""Makes a model's weights, inputs and reference outputs. Importing it loads PyTorch."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torchvision
from huggingface_hub import hf_hub_download
from PIL import Image
from safetensors.torch import load_file, save_file
from torch import Tensor, nn
from torchvision.transforms import functional

import architectures

CAT = Path(__file__).resolve().parents[2] / "examples/resnet50/chelsea.png"
SENTENCES = (
    "A warm, funny film that I would gladly see again. ",
    "The plot drags, and nobody on the screen seems to care. ",
    "It was filmed in a harbour town over one winter. ",
)

Tensors = dict[str, Tensor]


@dataclass(frozen=True)
class Source:
    """A model outside Kiln. The module takes the inputs in order and returns the outputs in order."""

    module: Any
    cases: list[Tensors]  # The first two have the same shapes.
    outputs: list[str]
    published: Path | None = None  # A file that Kiln is to read as it is.
    imported: nn.Module | None = None  # The part that Kiln is to read as ONNX.


class Forward(nn.Module):
    """A module that is called through a function."""

    def __init__(self, net: nn.Module, call: Callable[..., Any]) -> None:
        super().__init__()
        self.net, self.call = net, call

    def forward(self, *inputs: Tensor) -> Any:  # noqa: ANN401
        return self.call(self.net, *inputs)


def pictures(shape: tuple[int, ...]) -> list[Tensor]:
    """Return a batch that starts with the cat, and one of seeded blotches."""
    batch, channels, *size = shape
    cat = functional.to_tensor(Image.open(CAT).convert("RGB").resize((size[1], size[0])))
    cat = functional.normalize(cat, [0.485, 0.456, 0.406], [0.229, 0.224, 0.225])[None, :channels]
    blotches = functional.resize(torch.randn(2 * batch - 1, channels, 9, 9), size)
    return list(torch.cat([cat, 1.5 * blotches + 0.2 * torch.randn_like(blotches)]).split(batch))


def seeded(make: Callable[[], nn.Module], images: Tensor | None = None) -> nn.Module:
    """Return a module whose signal neither dies nor explodes, and in which every weight matters."""
    with torch.device("meta"):
        module = make()
    module.to_empty(device="cpu").eval().requires_grad_(False)
    norms = []
    for layer in module.modules():
        if isinstance(layer, nn.BatchNorm2d):
            layer.reset_running_stats()
            layer.weight.uniform_(0.5, 1.5)
            layer.bias.normal_(0.3, 0.3)
            layer.momentum = 1.0
            norms.append(layer.train())
        elif isinstance(layer, nn.Embedding):
            layer.weight.normal_()
        elif isinstance(layer, nn.Conv2d | nn.ConvTranspose2d | nn.Linear):
            nn.init.kaiming_uniform_(layer.weight)
            if layer.bias is not None:
                layer.bias.normal_(0, 0.1)
    for layer in module.modules():
        if isinstance(layer, architectures.Detect):
            layer.settle()
    if norms:
        module(images)
    return module.eval()


def vision(make: Callable[[], nn.Module], shapes: list[tuple[int, ...]], *outputs: str) -> Source:
    images = pictures(shapes[0])
    module = seeded(make, torch.cat(images))
    images += [pictures(shape)[0] for shape in shapes[1:]]
    return Source(module, [{"image": x} for x in images], list(outputs))


def classifier(name: str, repo: str = "") -> Source:
    if not repo:
        return vision(lambda: torchvision.models.get_model(name), [(1, 3, 224, 224)], "logits")
    module, path = torchvision.models.get_model(name), hf_hub_download(repo, "model.safetensors")
    module.load_state_dict(load_file(path))
    cases = [{"image": x} for x in pictures((1, 3, 224, 224))]
    return Source(module.eval(), cases, ["logits"], Path(path))


def lenet() -> Source:
    return vision(architectures.LeNet, [(1, 1, 32, 32)], "logits")


def unet(shape: tuple[int, ...], classes: int, width: int, bilinear: bool) -> Source:
    return vision(lambda: architectures.UNet(classes, width, bilinear), [shape], "logits")


def yolov5(
    shapes: list[tuple[int, ...]], classes: int, width: float, depth: float, epsilon: float
) -> Source:
    return vision(
        lambda: architectures.YOLOv5(classes, width, depth, epsilon),
        shapes,
        *("all_boxes", "all_scores"),
    )


def vit(repo: str) -> Source:
    from transformers import AutoModelForImageClassification

    net = AutoModelForImageClassification.from_pretrained(repo)
    module = Forward(net, lambda net, image: net(image).logits).eval()
    cases = [{"image": x} for x in pictures((1, 3, 224, 224))]
    return Source(module, cases, ["logits"], Path(hf_hub_download(repo, "model.safetensors")))


def texts(repo: str, batches: list[list[int]]) -> list[Tensors]:
    """Return padded batches of sentences that have the given numbers of tokens."""
    from tokenizers import BertWordPieceTokenizer

    tokenizer = BertWordPieceTokenizer(hf_hub_download(repo, "vocab.txt"))
    cases = []
    for case, lengths in enumerate(batches):
        ids = torch.zeros(len(lengths), max(lengths), dtype=torch.int64)
        for row, length in enumerate(lengths):
            words = tokenizer.encode(SENTENCES[(case + row) % len(SENTENCES)] * length).ids
            ids[row, :length] = torch.tensor([*words[: length - 1], words[-1]])
        cases.append({"input_ids": ids, "attention_mask": (ids != 0).long()})
    return cases


def distilbert(repo: str, output: str, batches: list[list[int]]) -> Source:
    from transformers import AutoModelForSequenceClassification

    net = AutoModelForSequenceClassification.from_pretrained(repo)
    part = net if output == "logits" else net.distilbert
    module = Forward(part, lambda net, ids, mask: net(ids, mask)[0]).eval()
    path = Path(hf_hub_download(repo, "model.safetensors"))
    return Source(module, texts(repo, batches), [output], path)


def published_onnx(repo: str, vocabulary: str, batches: list[list[int]]) -> Source:
    """Return a text encoder as ONNX Runtime runs it."""
    import onnxruntime

    path = hf_hub_download(repo, "onnx/model.onnx")
    session = onnxruntime.InferenceSession(path)
    cases = [c | {"token_type_ids": 0 * c["input_ids"]} for c in texts(vocabulary, batches)]

    def run(*inputs: Tensor) -> tuple[Tensor, ...]:
        feed = {name: x.numpy() for name, x in zip(cases[0], inputs, strict=True)}
        return tuple(map(torch.from_numpy, session.run(None, feed)))

    return Source(run, cases, [out.name for out in session.get_outputs()], Path(path))


def recommender(users: int, items: int, candidates: int, k: int) -> Source:
    net = seeded(lambda: architectures.Recommender(users, items, (64, 32, 16, 8)))
    module = Forward(net, lambda net, user, items: tuple(net(user, items).topk(k))).eval()
    cases = [
        {"user": torch.randint(users, (4,)), "items": torch.randint(items, (4, candidates))}
        for _ in range(2)
    ]
    return Source(module, cases, ["scores", "indices"], imported=net)


def make(function: Callable[..., Source], arguments: tuple[Any, ...]) -> Source:
    torch.manual_seed(0)
    with torch.no_grad():
        return function(*arguments)


def write_onnx(module: nn.Module, inputs: Tensors, outputs: list[str], path: Path) -> None:
    torch.onnx.export(
        module,
        tuple(inputs.values()),
        path,
        input_names=list(inputs),
        output_names=outputs,
        external_data=False,
        verbose=False,
    )


def write(source: Source, folder: Path) -> None:
    for i, inputs in enumerate(source.cases):
        with torch.no_grad():
            result = source.module(*inputs.values())
        outputs = result if isinstance(result, tuple) else (result,)
        reference = dict(zip(source.outputs, outputs, strict=True))
        for kind, tensors in {"inputs": inputs, "reference": reference}.items():
            (folder / f"case{i}" / kind).mkdir(parents=True)
            for name, value in tensors.items():
                np.save(folder / f"case{i}" / kind / f"{name}.npy", value.contiguous().numpy())
    if source.published:
        name = "source.onnx" if source.published.suffix == ".onnx" else "weights.safetensors"
        (folder / name).symlink_to(source.published)
    elif source.imported:
        write_onnx(source.imported, source.cases[0], ["ratings"], folder / "source.onnx")
    else:
        save_file(source.module.state_dict(), folder / "weights.safetensors")
