"""What the benchmark runs on."""

import platform
from pathlib import Path

from peers import capped

FLAGS = {"avx2", "fma", "avx512f", "avx_vnni", "avx512_vnni", "avx512_bf16", "amx_tile"}
FLAGS |= {"asimd", "asimddp"}


def describe_machine() -> tuple[str, set[str]]:
    lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    info = {key.strip(): value.strip() for key, _, value in lines}
    flags = FLAGS.intersection((info.get("flags") or info.get("Features", "")).split())
    cpu = info.get("model name", platform.machine())
    if "cpu family" in info:
        cpu += f", family {info['cpu family']} model {info['model']}"
    return f"{cpu} ({' '.join(sorted(flags))}), Linux {platform.release()}", flags


def saturates() -> bool:
    """Whether the peers' fast int8 kernels add pairs of products in 16 bits: x86 without VNNI."""
    flags = describe_machine()[1]
    return "avx2" in flags and (capped() or not flags & {"avx_vnni", "avx512_vnni"})
