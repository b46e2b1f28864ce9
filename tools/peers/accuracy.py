"""How near an engine's outputs are to those of f32, and the intervals of shares."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import samples
from process import BenchError

Z = 1.959964  # For 95%.

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Accuracy:
    error: float  # The norm of the difference over the norm of f32's values, in the worst output.
    agreed: int | None = None  # Rows with f32's top class, if classes mean anything.
    rows: int = 0

    def __str__(self) -> str:
        top = "" if self.agreed is None else f", {self.agreed}/{self.rows}"
        return f"{self.error:.1%}{top}"


@dataclass(frozen=True)
class Interval:
    """A share, or a difference of shares, with its 95% interval."""

    value: float
    low: float
    high: float

    def percent(self) -> str:
        return f"{self.value:.1%} ({self.low:.1%} to {self.high:.1%})"

    def points(self) -> str:
        return f"{100 * self.value:+.1f} ({100 * self.low:+.1f} to {100 * self.high:+.1f})"


def logits(outputs: Path) -> NDArray[Any]:
    """Return a set's logits, with a row for each photo or sentence."""
    rows = np.concatenate([sample["logits"] for sample in samples.read(outputs)])
    if not np.isfinite(rows).all():
        raise BenchError("some logits are not finite")
    return rows


def compare(outputs: Path, reference: Path, classes: bool) -> Accuracy:
    """Compare two sets of samples. A value that is not finite makes the error infinite."""
    if (count := len(samples.files(outputs))) != (wanted := len(samples.files(reference))):
        raise BenchError(f"there are outputs for {count} samples, want {wanted}")
    squares: dict[str, NDArray[np.float64]] = {}
    for got, want in zip(samples.read(outputs), samples.read(reference), strict=True):
        for name, y in want.items():
            if name not in got or got[name].shape != y.shape:
                raise BenchError(f'there is no output "{name}" of shape {y.shape}')
            sums = [np.square(x, dtype=np.float64).sum() for x in (got[name] - y, y)]
            squares[name] = squares.get(name, np.zeros(2)) + sums
    errors = [math.sqrt(wrong / whole) for wrong, whole in squares.values() if whole]
    if not errors:
        raise BenchError("f32's outputs are all zeros, so nothing can be checked")
    if not all(map(math.isfinite, errors)):
        return Accuracy(math.inf)
    if not classes:
        return Accuracy(max(errors))
    same = logits(outputs).argmax(1) == logits(reference).argmax(1)
    return Accuracy(max(errors), int(same.sum()), len(same))


def wilson(hits: Flags) -> Interval:
    n, share = len(hits), float(hits.mean())
    middle = (share + Z * Z / (2 * n)) / (1 + Z * Z / n)
    half = Z * math.sqrt(share * (1 - share) / n + Z * Z / (4 * n * n)) / (1 + Z * Z / n)
    return Interval(share, max(0, middle - half), min(1, middle + half))


def paired_difference(first: Flags, second: Flags) -> Interval:
    """Return the first share less the second, on the same samples. The interval is Newcombe's:
    the two Wilson intervals, combined by their continuity-corrected correlation."""
    a, b = wilson(first), wilson(second)
    both, left, right, neither = (
        int((x & y).sum()) for x in (first, ~first) for y in (second, ~second)
    )
    cross = both * neither - left * right
    margins = (both + left) * (right + neither) * (both + right) * (left + neither)
    corrected = max(cross - len(first) / 2, 0) if cross > 0 else cross
    phi = corrected / math.sqrt(margins) if margins else 0

    def reach(x: float, y: float) -> float:
        return math.sqrt(x * x - 2 * phi * x * y + y * y)

    value = a.value - b.value
    below, above = (
        reach(a.value - a.low, b.high - b.value),
        reach(a.high - a.value, b.value - b.low),
    )
    return Interval(value, value - below, value + above)
