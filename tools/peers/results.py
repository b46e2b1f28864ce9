"""What a run measured, and its JSON form."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from measure import Block, paired_ratio
from process import BenchError

KILN = "kiln"
KILN_F32 = "kiln_f32"  # Timed beside a lower precision. It is no peer.


@dataclass
class Cell:
    """One model at one thread count."""

    model: str
    threads: int
    failure: str = ""
    errors: dict[str, float] = field(default_factory=dict)  # Of each engine that was timed.
    forms: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # Why, for each peer that was not.
    blocks: list[Block] = field(default_factory=list)
    layers: list[dict[str, Any]] = field(default_factory=list)  # As kiln bench gives them.
    limits: dict[str, float] = field(default_factory=dict)  # FLOP and bytes a second.
    # In a lower precision: the rows that have f32's top class, and all rows.
    agreement: dict[str, list[int]] = field(default_factory=dict)
    # The accuracy of each peer's other forms.
    passed_over: dict[str, dict[str, str]] = field(default_factory=dict)

    def peers(self) -> list[str]:
        return [] if self.failure else [name for name in self.errors if name != KILN]

    def fastest(self) -> str | None:
        ratios = {peer: paired_ratio(self.blocks, peer, KILN).value for peer in self.peers()}
        return min(ratios, key=ratios.__getitem__, default=None)


@dataclass
class Footprint:
    """One model's costs other than the time of a call."""

    model: str
    threads: int
    failure: str = ""
    load: dict[str, float] = field(default_factory=dict)  # Seconds, for each engine.
    ready: dict[str, float] = field(default_factory=dict)  # The same, with the first call.
    memory: dict[str, float] = field(default_factory=dict)  # Bytes.
    idle: float = 0  # Kiln's share of a core.
    busy: list[float] = field(default_factory=list)  # Each block's time on two threads over one.


@dataclass
class Run:
    command: str
    machine: str
    isa: str | None
    versions: dict[str, str] = field(default_factory=dict)
    cells: list[Cell] = field(default_factory=list)
    footprints: list[Footprint] = field(default_factory=list)
    precision: str | None = None  # If it is not f32.

    def save(self, path: Path) -> None:
        partial = path.with_name(path.name + ".tmp")
        partial.write_text(json.dumps(asdict(self)))
        partial.replace(path)


def load(path: Path) -> Run:
    try:
        saved = json.loads(path.read_text())
        cells = [Cell(**c | {"blocks": [Block(**b) for b in c["blocks"]]}) for c in saved["cells"]]
        footprints = [Footprint(**f) for f in saved["footprints"]]
        return Run(**saved | {"cells": cells, "footprints": footprints})
    except (ValueError, KeyError, TypeError) as error:
        raise BenchError(f"{path} is not a saved run: {error!r}") from error
