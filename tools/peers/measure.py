"""Checking outputs, interleaved timing, and its statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Protocol

import numpy as np

from process import BenchError

TOLERANCE = 1e-4  # Relative to the reference's largest value.
DISTURBED = 1.1  # A probe this much slower than its median marks the blocks on both sides.
WARM_UP = 0.1  # Seconds after each wake-up, to refill the caches and restart the pool.
PROBE = 0.05  # Seconds.


class Timed(Protocol):
    name: str

    def time(self, warm_up: float, seconds: float) -> list[float]: ...


@dataclass(frozen=True)
class Block:
    """One turn of each engine. Only the probe, never an engine's time, marks it as disturbed."""

    times: dict[str, list[float]]
    disturbed: bool


@dataclass(frozen=True)
class Ratio:
    """A geometric mean, with its 95% interval."""

    value: float
    low: float
    high: float


def check_outputs(engine: str, outputs: Path, reference: Path) -> float:
    """Return the worst relative error among an engine's outputs, or fail if it is too large."""
    errors = []
    for path in sorted(reference.glob("*.npy")):
        where = f'{engine}: output "{path.stem}"'
        if not (outputs / path.name).exists():
            raise BenchError(f"{where} is missing")
        got, want = np.load(outputs / path.name), np.load(path)
        if got.shape != want.shape:
            raise BenchError(f"{where} has shape {got.shape}, want {want.shape}")
        if not want.any():
            raise BenchError(f"{where} cannot be checked: PyTorch's is all zeros for this input")
        error = float(np.abs(got - want).max() / np.abs(want).max())
        if not error <= TOLERANCE:  # NaN fails too.
            raise BenchError(f"{where} differs from PyTorch's by {error:.2g}, over {TOLERANCE:g}")
        errors.append(error)
    return max(errors)


def interleave(engines: Sequence[Timed], probe: Timed, blocks: int, seconds: float) -> list[Block]:
    """Time the engines in turn, starting each block with the next one."""
    probes = [fmean(probe.time(PROBE, PROBE))]
    rounds = []
    for block in range(blocks):
        first = block % len(engines)
        order = [*engines[first:], *engines[:first]]
        rounds.append({engine.name: engine.time(WARM_UP, seconds) for engine in order})
        probes.append(fmean(probe.time(PROBE, PROBE)))
    limit = DISTURBED * median(probes)
    return [Block(times, max(probes[i : i + 2]) > limit) for i, times in enumerate(rounds)]


def paired_ratio(blocks: Sequence[Block], peer: str, ours: str) -> Ratio:
    """Divide the peer's median time by ours in each block, and bootstrap over the blocks."""
    logs = np.log([median(b.times[peer]) / median(b.times[ours]) for b in blocks])
    means = np.random.default_rng(0).choice(logs, (10_000, len(logs))).mean(axis=1)
    low, high = np.exp(np.percentile(means, [2.5, 97.5]))
    return Ratio(float(np.exp(logs.mean())), float(low), float(high))
