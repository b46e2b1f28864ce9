"""Writes this folder's pictures and what Pillow, OpenCV and torchvision make of them.

Usage: python make_golden.py PHOTO [FOLDER]. The stored files come from chelsea.png
(CC0, Stefan van der Walt), with Pillow 13.0 and OpenCV 5.1.
"""

import json
import sys
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps
from torchvision import transforms

FILTERS = {
    "nearest": (Image.Resampling.NEAREST, cv2.INTER_NEAREST),
    "bilinear": (Image.Resampling.BILINEAR, cv2.INTER_LINEAR),
    "bicubic": (Image.Resampling.BICUBIC, cv2.INTER_CUBIC),
}
MEAN, STD = [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]
ORIENTATION = 0x112


class Golden:
    """Collects cases: a picture, a declaration and the tensor that they give."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.cases: list[str] = []
        self.arrays: dict[str, Any] = {}

    def add(self, file: str, image: object, want: NDArray[Any], off: int = 0) -> None:
        """Adds a case whose values may be off by the given number of levels."""
        self.arrays[str(len(self.cases))] = want[None]
        self.cases.append(json.dumps({"file": file, "image": image, "off": off}))

    def add_file(self, file: str, picture: Image.Image, **extra: object) -> None:
        """Saves a picture and expects what Pillow reads back."""
        picture.save(self.folder / file, None, **extra)
        upright = ImageOps.exif_transpose(Image.open(self.folder / file))
        off = 3 if file.endswith(".jpg") else 0
        self.add(file, {}, np.array(upright.convert("RGB")), off)

    def save(self) -> None:
        """Writes the cases and their tensors."""
        cases = ",\n".join(self.cases)
        (self.folder / "golden.json").write_text(f"[\n{cases}\n]\n")
        np.savez_compressed(self.folder / "golden.npz", **self.arrays)


def add_resizes(golden: Golden, file: str, sizes: list[tuple[int, int]]) -> None:
    """Resizes a picture to each height and width, with every filter of each library."""
    picture = Image.open(golden.folder / file).convert("RGB")
    for name, (pillow, opencv) in FILTERS.items():
        for h, w in sizes:
            golden.add(file, {"filter": name}, np.array(picture.resize((w, h), pillow)))
            want = cv2.resize(np.array(picture), (w, h), interpolation=opencv)
            image = {"filter": name, "library": "opencv"}
            golden.add(file, image, want, int(name == "bicubic"))


def add_pipelines(golden: Golden, file: str, size: int, crops: list[int]) -> None:
    """Runs torchvision's usual steps, YOLO's letterbox and both greys."""
    picture = Image.open(golden.folder / file).convert("RGB")
    for crop in crops:
        cropped = transforms.CenterCrop(crop)(transforms.Resize(size)(picture))
        want = transforms.Normalize(MEAN, STD)(transforms.ToTensor()(cropped))
        image = {"resize": size, "crop": crop, "mean": MEAN, "std": STD}
        golden.add(file, image, want.numpy())
    bgr = np.array(picture)[..., ::-1]
    ratio = size / max(picture.size)
    w, h = round(picture.width * ratio), round(picture.height * ratio)
    top, left = (size - h) // 2, (size - w) // 2
    boxed = np.full((size, size, 3), 114, np.uint8)
    boxed[top : top + h, left : left + w] = cv2.resize(bgr, (w, h))
    golden.add(file, {"letterbox": True, "library": "opencv", "color": "bgr"}, boxed)
    golden.add(file, {}, np.array(picture.convert("L"))[None])
    golden.add(file, {"library": "opencv"}, cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)[None])


def add_formats(golden: Golden, picture: Image.Image) -> None:
    """Saves a picture in each way that people do."""
    clear = picture.copy()
    clear.putalpha(Image.linear_gradient("L").resize(picture.size))
    golden.add_file("gray.png", picture.convert("L"))
    golden.add_file("palette.png", picture.quantize(16), transparency=0)
    golden.add_file("alpha.png", clear)
    golden.add_file("plain.bmp", picture)
    golden.add_file("lossless.webp", picture, lossless=True)
    golden.add_file("lossy.webp", picture)
    golden.add_file("alpha.webp", clear)
    golden.add_file("cmyk.jpg", picture.convert("CMYK"))
    golden.add_file("progressive.jpg", picture, progressive=True)
    golden.add_file("422.jpg", picture, subsampling=1)
    deep = np.array(picture).astype(np.uint16) * 256 + 200
    cv2.imwrite(str(golden.folder / "16bit.png"), deep[..., ::-1])
    golden.add("16bit.png", {}, np.array(picture))
    for turn, kind in enumerate(["png", "webp", "png", "png", "jpg", "png", "png"], 2):
        exif = Image.Exif()
        exif[ORIENTATION] = turn
        golden.add_file(f"exif{turn}.{kind}", picture.resize((9, 6)), exif=exif)


def main() -> None:
    """Writes every case."""
    golden = Golden(Path(sys.argv[2]) if len(sys.argv) > 2 else Path(__file__).parent)
    photo = Image.open(sys.argv[1]).convert("RGB")
    for file, size in {"wide.png": (38, 26), "tall.png": (4, 500)}.items():
        photo.resize(size).save(golden.folder / file, icc_profile=None)
    add_resizes(golden, "wide.png", [(7, 11), (13, 19), (31, 9), (5, 41)])
    add_resizes(golden, "tall.png", [(8, 6)])
    add_pipelines(golden, "wide.png", 16, [11, 14, 19])
    small = photo.resize((21, 14))
    small.info.clear()
    add_formats(golden, small)
    golden.save()


if __name__ == "__main__":
    main()
