"""Turns photos and sentences into tensors, so that every engine reads the same numbers.

A set of samples is a folder of files TENSOR/NNNN.npy. Inputs and outputs are both kept that way.
"""

import hashlib
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from process import BenchError
from store import cached

T = TypeVar("T")
Tensors = dict[str, NDArray[Any]]
Normal = tuple[tuple[float, ...], tuple[float, ...]]  # Each channel's mean and deviation.


@dataclass(frozen=True)
class Split:
    """Two sets of samples that share none."""

    folder: Path

    @property
    def calibration(self) -> Path:
        return self.folder / "calibration"

    @property
    def unseen(self) -> Path:
        return self.folder / "unseen"


def files(folder: Path) -> list[str]:
    """Return the file name of each sample in a set, in order."""
    return sorted({path.name for path in folder.glob("*/*.npy")})


def read(folder: Path) -> Iterator[Tensors]:
    tensors = sorted(path.name for path in folder.iterdir() if path.is_dir())
    for file in files(folder):
        yield {name: np.load(folder / name / file) for name in tensors}


def write(folder: Path, file: str, sample: Tensors) -> None:
    for name, x in sample.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        np.save(folder / name / file, x)


def draw(items: Sequence[T], sizes: tuple[int, int], what: str) -> tuple[list[T], list[T]]:
    """Return items for calibration and others to judge on, from the two ends of a seeded shuffle."""
    if len(items) < sum(sizes):
        raise BenchError(f"there are {len(items)} {what}, want at least {sum(sizes)}")
    shuffled = random.Random(0).sample(items, len(items))
    return shuffled[: sizes[0]], shuffled[::-1][: sizes[1]]


def save(
    work: Path, parts: tuple[list[T], list[T]], recipe: object, encode: Callable[[T], Tensors]
) -> Split:
    def make(folder: Path) -> None:
        for place, part in zip(
            (Split(folder).calibration, Split(folder).unseen), parts, strict=True
        ):
            for i, item in enumerate(part):
                write(place, f"{i:04}.npy", encode(item))

    return Split(cached(work, "samples", recipe, make))


def list_photos(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in (".jpg", ".jpeg", ".png"))


def photo(path: Path, height: int, width: int, normal: Normal) -> NDArray[np.float32]:
    """Return the middle seven eighths, as in resizing to 256 and cropping to 224."""
    from PIL import Image

    with Image.open(path) as file:
        image = file.convert("RGB")
    scale = 8 / 7 * max(height / image.height, width / image.width)
    size = round(scale * image.width), round(scale * image.height)
    left, top = round((size[0] - width) / 2), round((size[1] - height) / 2)
    image = image.resize(size, Image.Resampling.BILINEAR)
    pixels = np.asarray(image.crop((left, top, left + width, top + height))) / 255
    return np.asarray(((pixels - normal[0]) / normal[1]).transpose(2, 0, 1), np.float32, order="C")


def photos(
    work: Path, folder: Path, sizes: tuple[int, int], shape: tuple[int, ...], normal: Normal
) -> Split:
    """Return samples of the input "image". A batch holds as many photos as it has room for."""
    batch, channels, height, width = shape
    counts = batch * sizes[0], batch * sizes[1]
    parts = draw(list_photos(folder), counts, f"photos in {folder}")
    digests = [[hashlib.sha256(p.read_bytes()).hexdigest() for p in part] for part in parts]
    first, second = ([part[i : i + batch] for i in range(0, len(part), batch)] for part in parts)

    def encode(paths: list[Path]) -> Tensors:
        return {"image": np.stack([photo(p, height, width, normal)[:channels] for p in paths])}

    return save(work, (first, second), (digests, shape, normal), encode)


def sentences(work: Path, file: Path, sizes: tuple[int, int], repo: str, tokens: int = 0) -> Split:
    """Return samples of a file's distinct lines, padded to a number of tokens unless that is 0."""
    try:
        lines = file.read_text(encoding="utf-8").splitlines()
    except UnicodeDecodeError as error:
        raise BenchError(f"{file} is not UTF-8 text: {error}") from error
    distinct = list(dict.fromkeys(filter(None, map(str.strip, lines))))
    parts = draw(distinct, sizes, f"distinct sentences in {file}")
    tokenizer: Any = None

    def encode(sentence: str) -> Tensors:
        nonlocal tokenizer
        if tokenizer is None:
            from huggingface_hub import hf_hub_download
            from tokenizers import BertWordPieceTokenizer

            tokenizer = BertWordPieceTokenizer(hf_hub_download(repo, "vocab.txt"))
            tokenizer.enable_truncation(tokens or 512)
            tokenizer.enable_padding(length=tokens or None)
        words = tokenizer.encode(sentence)
        rows = {"input_ids": words.ids, "attention_mask": words.attention_mask}
        return {name: np.array([row], np.int64) for name, row in rows.items()}

    return save(work, parts, (parts, repo, tokens), encode)
