"""Judges arrays. A result that is not a number fails every check."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

TOLERANCE = 1e-4  # Of the largest magnitude in the reference.
APART = 100 * TOLERANCE  # Between two inputs' references, or an engine could ignore its input.

Arrays = dict[str, NDArray[Any]]


class Miss(Exception):
    """A check that failed, or could not be made."""


def distance(got: NDArray[Any], want: NDArray[Any]) -> float:
    """Return the largest difference over want's largest magnitude. Integers must be equal."""
    if got.shape != want.shape or got.dtype.kind != want.dtype.kind:
        raise Miss(f"got {got.dtype} {got.shape}, want {want.dtype} {want.shape}")
    if np.array_equal(got, want):
        return 0.0
    largest = float(np.abs(want).max())
    if want.dtype.kind != "f" or not 0 < largest < math.inf or not np.isfinite(got).all():
        return math.inf
    return float(np.abs(got.astype(np.float64) - want).max()) / largest


def worst(got: list[Arrays], want: list[Arrays], output: str) -> float:
    if any(output not in case for case in got):
        raise Miss(f"there is no output {output}")
    return max(distance(g[output], w[output]) for g, w in zip(got, want, strict=True))


def suppress(outputs: Arrays, most: int = 300, iou: float = 0.45, score: float = 0.25) -> Arrays:
    """Return what torchvision keeps of the engine's own candidates, in the form of nms's outputs.

    PyTorch's candidates would not do: rounding swaps near ties.
    """
    import torch
    from torchvision import ops

    batch = len(outputs["all_boxes"])
    want: Arrays = {
        "boxes": np.zeros((batch, most, 4), np.float32),
        "scores": np.zeros((batch, most), np.float32),
        "classes": np.full((batch, most), -1, np.int32),
        "count": np.zeros(batch, np.int32),
    }
    dropped = False
    for i in range(batch):
        boxes = ops.box_convert(torch.tensor(outputs["all_boxes"][i]), "cxcywh", "xyxy")
        scores, classes = torch.tensor(outputs["all_scores"][i]).max(1)
        order = scores.argsort(descending=True, stable=True)[: int((scores > score).sum())]
        ranks = -torch.arange(len(order), dtype=torch.float64)  # They break ties as Kiln does.
        kept = order[ops.batched_nms(boxes[order].double(), ranks, classes[order], iou)][:most]
        dropped = dropped or not torch.equal(kept, order[:most])
        want["count"][i] = len(kept)
        for name, values in {"boxes": boxes, "scores": scores, "classes": classes}.items():
            want[name][i, : len(kept)] = values[kept].numpy()
    if not dropped:
        raise Miss("no box overlaps another, so suppression is not put to the test")
    return want
