"""Writes elementwise.jsonl: the defaults and weights of element-wise operators."""

import json
from collections.abc import Callable
from pathlib import Path

import torch
import torch.nn.functional as F

x = torch.linspace(-7, 8, 12, dtype=torch.float64).float().double().reshape(2, 3, 2)
channels = torch.tensor([0.5, -2, 3], dtype=torch.float64)
column = channels[:, None]
powers = torch.tensor([1, 2, 3], dtype=torch.float64)

Function = Callable[[torch.Tensor], torch.Tensor]
CASES: list[tuple[str, dict[str, object], list[torch.Tensor], Function]] = [
    ("relu6", {}, [], F.relu6),
    ("silu", {}, [], F.silu),
    ("gelu", {}, [], F.gelu),
    ("gelu", {"approximate": "tanh"}, [], lambda x: F.gelu(x, approximate="tanh")),
    ("leakyrelu", {}, [], F.leaky_relu),
    ("elu", {}, [], F.elu),
    ("celu", {}, [], F.celu),
    ("celu", {"alpha": 2}, [], lambda x: F.celu(x, 2)),
    ("selu", {}, [], F.selu),
    ("hardsigmoid", {}, [], F.hardsigmoid),
    ("prelu", {}, [channels[:1]], lambda x: F.prelu(x, channels[:1])),
    ("prelu", {"slopes": 3}, [channels], lambda x: F.prelu(x, channels)),
    ("mod", {}, [column], lambda x: torch.remainder(x, column)),
    ("affine", {"shift": 2}, [], lambda x: x + 2),
    ("affine", {"scale": -3, "shift": 2}, [], lambda x: 2 - 3 * x),
    ("scale", {"axis": -1}, [channels[:2]], lambda x: x * channels[:2]),
    (
        "scale",
        {},
        [channels, channels, powers],
        lambda x: (x * column + column) ** powers[:, None],
    ),
]


def encode(t: torch.Tensor) -> dict[str, object]:
    return {
        "shape": list(t.shape),
        "values": [float(f"{v:.9g}") for v in t.flatten().tolist()],
    }


with Path(__file__).with_suffix(".jsonl").open("w") as file:
    for op, attrs, weights, function in CASES:
        inputs = [encode(t) for t in [x, *weights]]
        record = {"op": op, "attrs": attrs, "in": inputs, "out": encode(function(x))}
        print(json.dumps(record, separators=(",", ":")), file=file)
