"""Writes attend.jsonl: PyTorch's results for matmul, einsum and attention."""

import json
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

torch.manual_seed(0)
lines: list[str] = []


def sample(*shape: int) -> Tensor:
    return torch.randint(-16, 17, shape).double() / 8


def array(x: Tensor) -> dict[str, Any]:
    kind = {"type": "bool"} if x.dtype == torch.bool else {}
    return {
        "shape": list(x.shape),
        "values": [float(f"{v:.9g}") for v in x.double().flatten().tolist()],
        **kind,
    }


def case(op: str, attrs: dict[str, Any], inputs: list[Tensor], y: Tensor) -> None:
    record = {"op": op, "attrs": attrs, "in": [array(x) for x in inputs], "out": array(y)}
    lines.append(json.dumps(record, separators=(",", ":")) + "\n")


def attention(
    attrs: dict[str, Any], queries: int, mask: Tensor | None, meaning: Tensor | None
) -> None:
    inputs = [sample(2, queries, 4), sample(2, 3, 4), sample(2, 3, 2)]
    q, k, v = (x.unflatten(2, (attrs.get("heads", 1), -1)).transpose(1, 2) for x in inputs)
    y = functional.scaled_dot_product_attention(q, k, v, meaning, scale=attrs.get("scale"))
    case(
        "attention",
        attrs,
        inputs if mask is None else [*inputs, mask],
        y.transpose(1, 2).flatten(2),
    )


for a, b in [
    ((2, 1, 2, 3), (3, 3, 2)),
    ((3,), (2, 3, 2)),
    ((2, 3), (3,)),
    ((3,), (3,)),
    ((2, 0), (0, 2)),
]:
    pair = [sample(*a), sample(*b)]
    case("matmul", {}, pair, pair[0] @ pair[1])

for equation, shapes in {
    "...ij, ...jk": [(2, 1, 2, 3), (2, 3, 2)],
    "bA": [(2, 3)],
    "iij->j": [(2, 2, 3)],
    "i...,j,ij->": [(2, 2), (3,), (1, 3)],
}.items():
    terms = [sample(*shape) for shape in shapes]
    case("einsum", {"equation": equation}, terms, torch.einsum(equation, *terms))

attention({}, 3, None, None)
for count in (2, 3, 4):
    attention(
        {"heads": 2, "causal": True}, count, None, torch.ones(count, 3).tril(3 - count).bool()
    )
bias, padding = sample(2, 3), torch.tensor([[True, False, True], [False, False, False]])
attention({"heads": 2, "scale": 0.5}, 2, bias, bias)
attention({"heads": 2}, 2, padding, padding[:, None, None])
attention({"heads": 2}, 2, padding[None], padding[None])

Path(__file__).with_suffix(".jsonl").write_text("".join(lines))
