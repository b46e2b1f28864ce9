"""Writes spatial.jsonl: PyTorch's outputs for resizing, adaptive pools and transposed convolution."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
import torch.nn.functional as F

torch.manual_seed(0)
lines: list[str] = []


def encode(x: torch.Tensor) -> dict[str, object]:
    values = [int(v) if v == int(v) else round(v, 7) for v in x.flatten().tolist()]
    return {"shape": list(x.shape), "values": values}


def case(
    op: str,
    attrs: dict[str, object],
    shapes: list[list[int]],
    function: Callable[..., torch.Tensor],
) -> None:
    inputs = [torch.randint(-9, 10, s).double() for s in shapes]
    record = {
        "op": op,
        "attrs": attrs,
        "in": [encode(x) for x in inputs],
        "out": encode(function(*inputs)),
    }
    lines.append(json.dumps(record, separators=(",", ":")))


image = [[1, 2, 5, 7]]
for ours, theirs in [
    ({}, {}),
    ({"coordinates": "tfHalfPixel"}, {"mode": "nearest-exact"}),
    ({"mode": "linear"}, {"mode": "bilinear"}),
    ({"mode": "cubic"}, {"mode": "bicubic"}),
    ({"mode": "linear", "antialias": True}, {"mode": "bilinear", "antialias": True}),
    ({"mode": "cubic", "antialias": True}, {"mode": "bicubic", "antialias": True}),
    (
        {"mode": "linear", "coordinates": "alignCorners"},
        {"mode": "bilinear", "align_corners": True},
    ),
]:
    resize = partial(F.interpolate, **theirs)
    case("resize", {**ours, "size": [8, 3]}, image, partial(resize, size=(8, 3)))
    case("resize", {**ours, "scale": 0.7}, image, partial(resize, scale_factor=0.7))
case(
    "resize",
    {"mode": "linear", "size": [1, 3, 4]},
    [[1, 1, 3, 2, 3]],
    partial(F.interpolate, size=(1, 3, 4), mode="trilinear"),
)
case(
    "adaptiveavgpool",
    {"size": [3, 9]},
    image,
    lambda x: F.adaptive_avg_pool2d(x, (3, 9)),
)
case("adaptivemaxpool", {"size": 3}, image, lambda x: F.adaptive_max_pool2d(x, 3))
case("globalmaxpool", {}, image, lambda x: F.adaptive_max_pool2d(x, 1))
case(
    "convtranspose",
    {"filters": 2, "kernel": 2, "stride": 2},
    [[1, 3, 2, 3], [3, 2, 2, 2], [2]],
    partial(F.conv_transpose2d, stride=2),
)
case(
    "convtranspose",
    {
        "filters": 6,
        "kernel": [3, 2],
        "stride": [2, 3],
        "pad": [1, 0],
        "outputPad": [1, 2],
        "dilation": [1, 2],
        "groups": 2,
    },
    [[1, 4, 2, 2], [4, 3, 3, 2], [6]],
    lambda x, w, b: F.conv_transpose2d(x, w, b, (2, 3), (1, 0), (1, 2), 2, (1, 2)),
)

Path(__file__).with_suffix(".jsonl").write_text("\n".join(lines) + "\n")
