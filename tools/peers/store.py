"""Keeps slow results in a work folder, under names that change with all that decides them."""

import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path


def cached(parent: Path, name: str, recipe: object, make: Callable[[Path], object]) -> Path:
    """Return a recipe's folder, which make fills unless it is there. A failure leaves nothing."""
    folder = parent / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    if not folder.exists():
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent, prefix="partial-") as scratch:
            partial = Path(scratch, name)
            partial.mkdir()
            make(partial)
            partial.rename(folder)
    return folder
