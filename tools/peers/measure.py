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
WARM_UP = 0.05  # Seconds after each wake-up, to refill the caches and restart the pool.
PROBE = 0.04  # Seconds.
MIN_BLOCKS = 10  # With fewer, the interval means little.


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

    def __str__(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"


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
    """Time the engines in turn, starting each block with the next one.

    Disturbed blocks are made up for, until three times as many have run as were asked for.
    """
    probes = [fmean(probe.time(PROBE, PROBE))]
    rounds: list[dict[str, list[float]]] = []
    while True:
        first = len(rounds) % len(engines)
        order = [*engines[first:], *engines[:first]]
        rounds.append({engine.name: engine.time(WARM_UP, seconds) for engine in order})
        probes.append(fmean(probe.time(PROBE, PROBE)))
        limit = DISTURBED * median(probes)
        done = [Block(times, max(probes[i : i + 2]) > limit) for i, times in enumerate(rounds)]
        if sum(not block.disturbed for block in done) >= blocks or len(done) >= 3 * blocks:
            return done


def block_ratios(blocks: Sequence[Block], peer: str, ours: str) -> list[float]:
    """Divide the peer's median time by ours in each undisturbed block."""
    return [median(b.times[peer]) / median(b.times[ours]) for b in blocks if not b.disturbed]


def geometric_mean(cells: Sequence[Sequence[float]]) -> Ratio:
    """Average each cell's ratios and then the cells. The bootstrap is over each cell's blocks."""
    logs, random = [np.log(cell) for cell in cells], np.random.default_rng(0)
    means = np.mean([random.choice(x, (10_000, len(x))).mean(axis=1) for x in logs], axis=0)
    low, high = np.exp(np.percentile(means, [2.5, 97.5]))
    return Ratio(float(np.exp(fmean(x.mean() for x in logs))), float(low), float(high))


def paired_ratio(blocks: Sequence[Block], peer: str, ours: str) -> Ratio:
    return geometric_mean([block_ratios(blocks, peer, ours)])
