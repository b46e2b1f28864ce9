"""Writes norm.jsonl: PyTorch's outputs for the norms and the recurrent layers."""

import json
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

torch.manual_seed(0)
torch.set_default_dtype(torch.float64)
torch.set_grad_enabled(False)
lines: list[str] = []


def random(*shape: int) -> Tensor:
    """Returns eighths, which float32 holds exactly."""
    return torch.randint(-8, 9, shape) / 8


def encode(x: Tensor) -> dict[str, object]:
    values = [round(v, 8) for v in x.flatten().tolist()]
    record: dict[str, object] = {"shape": list(x.shape), "values": values}
    if not x.is_floating_point():
        record["type"] = "i64"
    return record


def add(op: str, attrs: object, inputs: list[Tensor | None], y: Tensor) -> None:
    encoded = [None if x is None else encode(x) for x in inputs]
    record = {"op": op, "attrs": attrs, "in": encoded, "out": encode(y)}
    lines.append(json.dumps(record, separators=(",", ":")))


def weights(layer: nn.Module) -> list[Tensor]:
    return [w.copy_(random(*w.shape)) for w in layer.parameters()]


def norm(op: str, attrs: object, layer: nn.Module) -> None:
    x = random(2, 4, 2, 3)
    add(op, attrs, [x, *weights(layer)], layer(x))


def recurrent(op: str, attrs: object, layer: nn.RNNBase) -> None:
    """Adds a case without states or lengths, and one with them."""
    x, stored = random(3, 3, 2), weights(layer)
    count = 2 if op == "lstm" else 1
    add(op, attrs, [x, *[None] * (count + 1), *stored], layer(x)[0])
    stack = layer.num_layers * (1 + layer.bidirectional)
    states = [random(stack, 3, layer.hidden_size) for _ in range(count)]
    lengths = torch.tensor([3, 2, 1])
    packed = pack_padded_sequence(x, lengths, layer.batch_first)
    y = layer(packed, tuple(states) if op == "lstm" else states[0])[0]
    padded = pad_packed_sequence(y, layer.batch_first)[0]
    add(op, attrs, [x, *states, lengths, *stored], padded)


norm("layernorm", {}, nn.LayerNorm(3))
norm("layernorm", {"axis": -2, "epsilon": 0.5}, nn.LayerNorm([2, 3], 0.5, bias=False))
norm("rmsnorm", {}, nn.RMSNorm(3, torch.finfo(torch.float32).eps))
norm("groupnorm", {"groups": 2}, nn.GroupNorm(2, 4))
norm("instancenorm", {}, nn.InstanceNorm2d(4))
norm("instancenorm", {}, nn.InstanceNorm2d(4, affine=True))
norm("lrn", {"size": 3}, nn.LocalResponseNorm(3))
norm("lrn", {"size": 2, "alpha": 3, "k": 2}, nn.LocalResponseNorm(2, 3, k=2))
recurrent("rnn", {"hidden": 3}, nn.RNN(2, 3))
recurrent("rnn", {"hidden": 3, "nonlinearity": "relu"}, nn.RNN(2, 3, nonlinearity="relu"))
recurrent("gru", {"hidden": 2, "numLayers": 2}, nn.GRU(2, 2, 2))
recurrent(
    "lstm",
    {"hidden": 2, "numLayers": 2, "bidirectional": True, "batchFirst": True},
    nn.LSTM(2, 2, 2, batch_first=True, bidirectional=True),
)
Path(__file__).with_suffix(".jsonl").write_text("\n".join(lines) + "\n")
