"""Writes pytorch.jsonl: inputs and PyTorch's outputs for each operator, one case a line."""

import json
from collections.abc import Callable
from pathlib import Path

import torch
import torch.nn.functional as F

torch.manual_seed(0)
lines: list[str] = []


def case(
    op: str,
    attrs: dict[str, object],
    shapes: list[list[int] | None],
    function: Callable[..., torch.Tensor],
) -> None:
    """Adds a case. A shape of None is an input left out."""
    inputs = [None if s is None else torch.randint(-9, 10, s).double() for s in shapes]
    if op == "batchnorm" and inputs[4] is not None:
        inputs[4] = inputs[4].abs() + 1
    record = {
        "op": op,
        "attrs": attrs,
        "in": [None if x is None else encode(x) for x in inputs],
        "out": encode(function(*inputs)),
    }
    lines.append(json.dumps(record, separators=(",", ":")))


def encode(x: torch.Tensor) -> dict[str, object]:
    values = [int(v) if v == int(v) else round(v, 7) for v in x.flatten().tolist()]
    return {"shape": list(x.shape), "values": values}


case(
    "conv",
    {"filters": 3, "kernel": 3, "stride": 2, "pad": 1},
    [[2, 2, 5, 6], [3, 2, 3, 3], [3]],
    lambda x, w, b: F.conv2d(x, w, b, 2, 1),
)
case(
    "conv",
    {
        "filters": 6,
        "kernel": [2, 3],
        "stride": [1, 2],
        "pad": [0, 2],
        "dilation": [2, 1],
        "groups": 2,
    },
    [[1, 4, 5, 4], [6, 2, 2, 3]],
    lambda x, w: F.conv2d(x, w, None, (1, 2), (0, 2), (2, 1), 2),
)
case(
    "conv",
    {"filters": 2, "kernel": 2, "pad": [1, 0, 2, 3]},
    [[1, 1, 3, 3], [2, 1, 2, 2]],
    lambda x, w: F.conv2d(F.pad(x, (0, 3, 1, 2)), w),
)
case(
    "conv",
    {"filters": 2, "kernel": 4, "padMode": "same"},
    [[1, 2, 7], [2, 2, 4]],
    lambda x, w: F.conv1d(x, w, padding="same"),
)
case(
    "conv",
    {"filters": 2, "kernel": 2, "pad": [1, 0, 0], "groups": 2},
    [[1, 2, 2, 3, 4], [2, 1, 2, 2, 2], [2]],
    lambda x, w, b: F.conv3d(x, w, b, padding=(1, 0, 0), groups=2),
)
case("dense", {"units": 3}, [[2, 2, 5], [3, 5], [3]], F.linear)
case("dense", {"units": 2}, [[4], [2, 4]], F.linear)
case(
    "batchnorm",
    {},
    [[2, 3, 2, 2], [3], [3], [3], [3]],
    lambda x, w, b, m, v: F.batch_norm(x, m, v, w, b),
)
case(
    "batchnorm",
    {"epsilon": 0.5, "affine": False},
    [[2, 3], None, None, [3], [3]],
    lambda x, w, b, m, v: F.batch_norm(x, m, v, w, b, eps=0.5),
)
case("maxpool", {"kernel": 2}, [[2, 2, 5, 4]], lambda x: F.max_pool2d(x, 2))
case(
    "maxpool",
    {"kernel": 2, "stride": 1, "pad": 1, "dilation": 2},
    [[1, 3, 6]],
    lambda x: F.max_pool1d(x, 2, 1, 1, 2),
)
for kernel in (2, 3):
    for ceil in (False, True):
        window: dict[str, object] = {"kernel": kernel, "stride": 2, "pad": 1, "ceil": ceil}
        case("maxpool", window, [[1, 2, 5, 6]], torch.nn.MaxPool2d(kernel, 2, 1, ceil_mode=ceil))
        for exclude in (False, True):
            pool = torch.nn.AvgPool2d(kernel, 2, 1, ceil, count_include_pad=not exclude)
            case("avgpool", window | {"excludePad": exclude}, [[1, 2, 5, 6]], pool)
case("globalavgpool", {}, [[2, 2, 3, 2]], lambda x: F.adaptive_avg_pool2d(x, 1))
case("flatten", {}, [[2, 3, 2]], lambda x: x.flatten(1))
case("flatten", {"start": 0, "end": -2}, [[2, 3, 2]], lambda x: x.flatten(0, -2))
case("relu", {}, [[3, 4]], F.relu)
case("add", {}, [[2, 1, 3], [4, 1], []], lambda a, b, c: a + b + c)
case("add", {}, [[0, 3], [1, 3]], torch.add)

Path(__file__).with_suffix(".jsonl").write_text("\n".join(lines) + "\n")
