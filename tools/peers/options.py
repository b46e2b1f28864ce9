"""What the commands have in common."""

import argparse
import platform
import sys
from collections.abc import Callable
from pathlib import Path

from models import CACHE
from process import BenchError, physical_cores

WORK = CACHE.with_name("kiln-peers") / "work"


def absolute(path: str) -> Path:
    """Read a path that will reach processes with another working directory."""
    return Path(path).resolve()


def add_work_flag(parser: argparse.ArgumentParser) -> None:
    kept = "keeps samples and the peers' models and outputs; default: %(default)s"
    parser.add_argument("--work", type=absolute, default=WORK, metavar="DIR", help=kept)


def add_study_flags(parser: argparse.ArgumentParser) -> None:
    add_work_flag(parser)
    parser.add_argument("--threads", type=int, default=1, help="default: %(default)s")


def chosen_cores(parser: argparse.ArgumentParser, threads: int) -> list[int]:
    cores = physical_cores()
    if not 1 <= threads <= len(cores):
        parser.error(f"--threads must be from 1 to {len(cores)}, the number of physical cores")
    return cores[:threads]


def exit_with(main: Callable[[], int]) -> None:
    if platform.system() != "Linux":
        sys.exit("peers: the benchmark needs Linux, to pin each engine to the same cores")
    try:
        sys.exit(main())
    except (BenchError, OSError) as error:
        sys.exit(f"peers: {error}")
