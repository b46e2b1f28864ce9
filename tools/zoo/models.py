"""The models that tools/zoo verifies and tools/peers times. To add one, list it in MODELS.

A model's folder holds model.cue, the files that it names, and caseN/inputs/NAME.npy beside
caseN/reference/NAME.npy. `python models.py NAME` makes it, adds PyTorch's export for the first
case as model.onnx, and so keeps PyTorch out of the caller's process.
"""

import hashlib
import os
import shutil
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "kiln-zoo"
SST2 = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"


@dataclass(frozen=True)
class Model:
    """A model as a manifest has it, and the call in sources.py that makes its files."""

    cue: str  # Empty if Kiln is to build model.onnx.
    function: str
    arguments: tuple[Any, ...] = ()
    suppresses: bool = False  # It also has the outputs of nms, at its default settings.
    variant: bool = False  # The function is in variants.py.
    # Each channel's mean and deviation, for photos.
    normal: tuple[tuple[float, ...], tuple[float, ...]] = (
        (0.485, 0.456, 0.406),
        (0.229, 0.224, 0.225),
    )


def classifier(name: str, cue: str, repo: str = "") -> dict[str, Model]:
    return {name: Model(cue, "classifier", (name, repo))}


def family(name: str, definition: str, depths: list[int], more: str = "") -> dict[str, Model]:
    return {
        name.format(depth): Model(
            f"zoo.#{definition} & {{#with: {{depth: {depth}{more}}}}}",
            "classifier",
            (name.format(depth), ""),
        )
        for depth in depths
    }


CANDIDATES = '"all_boxes", "all_scores"'
DETECTIONS = CANDIDATES + ', "boxes", "scores", "classes", "count"'
YOLOV5S = ([(1, 3, 640, 640)], 80, 0.5, 0.33, 1e-3)

MODELS = {
    "lenet": Model("zoo.#LeNet", "lenet"),
    **classifier("alexnet", "zoo.#AlexNet"),
    **classifier("squeezenet1_0", 'zoo.#SqueezeNet & {#with: version: "1.0"}'),
    **classifier("squeezenet1_1", 'zoo.#SqueezeNet & {#with: version: "1.1"}'),
    **classifier("resnet18", "zoo.#ResNet & {#with: depth: 18}", "timm/resnet18.a1_in1k"),
    **classifier("resnet50", "zoo.#ResNet & {#with: depth: 50}", "timm/resnet50.a1_in1k"),
    **family("resnet{}", "ResNet", [34, 101, 152]),
    **family("densenet{}", "DenseNet", [121, 161, 169, 201]),
    **family("vgg{}", "VGG", [11, 13, 16, 19]),
    **family("vgg{}_bn", "VGG", [11, 13, 16, 19], ", batchNorm: true"),
    **classifier("mobilenet_v2", "zoo.#MobileNetV2"),
    "unet": Model("zoo.#UNet", "unet", ((1, 3, 256, 256), 2, 64, False)),
    "unet_bilinear": Model(
        "zoo.#UNet & {#with: {bilinear: true, classes: 5, width: 16, batch: 2, size: [75, 102]}}",
        "unet",
        ((2, 3, 75, 102), 5, 16, True),
    ),
    "yolov5s": Model(f"zoo.#YOLOv5 & {{outputs: [{CANDIDATES}]}}", "yolov5", YOLOV5S),
    "yolov5s_nms": Model(f"zoo.#YOLOv5 & {{outputs: [{DETECTIONS}]}}", "yolov5", YOLOV5S, True),
    "yolov5_dynamic": Model(
        "zoo.#YOLOv5 & {#with: {classes: 3, width: 0.25, depth: 0.67, epsilon: 1e-5, "
        f'batch: "batch", size: ["height", "width"]}}, outputs: [{DETECTIONS}]}}',
        "yolov5",
        ([(2, 3, 256, 320), (1, 3, 416, 224)], 3, 0.25, 0.67, 1e-5),
        True,
    ),
    "vit_b_16": Model("zoo.#ViT", "vit", ("google/vit-base-patch16-224",), normal=((0.5,), (0.5,))),
    "distilbert": Model(
        "zoo.#DistilBERT",
        "distilbert",
        (
            SST2,
            "logits",
            [[128], [128], [1], [16], [512], [17, 5, 1], [512, 1, 2, 63, 64, 129, 300, 511]],
        ),
    ),
    "distilbert_encoder": Model(
        'zoo.#DistilBERT & {#with: classes: 0, ignoreWeights: ["*classifier.*"]}',
        "distilbert",
        (SST2, "hidden", [[33, 7], [20, 33], [1] * 8]),
    ),
    "recommender": Model(
        'zoo.#Recommender & {onnx: "source.onnx", #with: k: 10}',
        "recommender",
        (6040, 3706, 100, 10),
    ),
    "minilm": Model(
        '{onnx: "source.onnx", dims: {batch_size: max: 8, sequence_length: {opt: 128, max: 512}}}',
        "published_onnx",
        ("Xenova/all-MiniLM-L6-v2", SST2, [[128], [128], [1], [40, 3, 17, 39], [512, 100]]),
    ),
}

# Other sizes, which are only timed.
SIZES = {
    "resnet50_batch8": Model(
        "zoo.#ResNet & {#with: {depth: 50, batch: 8}}",
        "batched",
        (*MODELS["resnet50"].arguments, 8),
        variant=True,
    ),
    **{
        f"distilbert_{tokens}": Model(
            f"zoo.#DistilBERT & {{dims: tokens: opt: {tokens}}}",
            "distilbert",
            (SST2, "logits", [[tokens], [tokens]]),
        )
        for tokens in (16, 512)
    },
}


def lookup(name: str) -> Model:
    """Return a listed model. Any other name is torchvision's, which Kiln reads as ONNX."""
    other = Model("", "any_torchvision", (name.removesuffix("_onnx"),), variant=True)
    return (MODELS | SIZES).get(name, other)


def source_of(name: str) -> Any:  # noqa: ANN401
    """Return a model's sources.Source. This loads PyTorch."""
    import sources

    model = lookup(name)
    maker = import_module("variants" if model.variant else "sources")
    return sources.make(getattr(maker, model.function), model.arguments)


def folder_of(name: str) -> Path:
    return CACHE / "models" / name


def recipe(model: Model) -> str:
    """Return a digest of all that decides a model's weights and references."""
    files = ["sources.py", "architectures.py"] + ["variants.py"] * model.variant
    code = [(HERE / file).read_text() for file in files]
    parts = (code, model.function, model.arguments, version("torch"), version("torchvision"))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def prepare(name: str) -> Path:
    """Return a model's folder, making its files unless they are there and up to date."""
    model, folder = lookup(name), folder_of(name)
    stamp = folder / "recipe"
    current = stamp.exists() and stamp.read_text() == recipe(model)
    # A link dangles once Hugging Face's cache is cleared.
    if not current or not all(path.exists() for path in folder.iterdir()):
        import sources

        shutil.rmtree(folder, ignore_errors=True)
        sources.write(source_of(name), folder)
        stamp.write_text(recipe(model))
    if not model.cue:
        (folder / "weights.safetensors").unlink(missing_ok=True)
        return folder
    header = 'import "github.com/kiln-engine/kiln/cue/zoo"\n\n' if "zoo." in model.cue else ""
    text = f"{header}models: {name}: {model.cue}\n"
    if (folder / "weights.safetensors").exists():
        text += f'models: {name}: weights: "weights.safetensors"\n'
    (folder / "model.cue").write_text(text)
    return folder


def export(name: str) -> None:
    model, path = lookup(name), prepare(name) / "model.onnx"
    if path.exists():
        return
    if model.function == "published_onnx":
        path.symlink_to("source.onnx")
        return
    import sources

    source, partial = source_of(name), path.with_suffix(".tmp")
    sources.write_onnx(source.module, source.cases[0], source.outputs, partial)
    partial.rename(path)


if __name__ == "__main__":
    export(sys.argv[1])
