"""A run's tables, in Markdown."""

from collections.abc import Sequence

import numpy as np

from measure import Ratio, block_ratios, geometric_mean, paired_ratio
from peers import PEERS, TITLES, UNCAPPED
from results import KILN, Cell, Footprint, Run


def table(head: list[str], rows: list[list[str]]) -> str:
    padded = [row + [""] * (len(head) - len(row)) for row in [head, ["---"] * len(head), *rows]]
    return "\n".join("| " + " | ".join(x.replace("|", "/") for x in row) + " |" for row in padded)


def milliseconds(cell: Cell, engine: str, percentile: int = 50) -> str:
    times = np.concatenate([block.times[engine] for block in cell.blocks if not block.disturbed])
    return f"{1000 * np.percentile(times, percentile):.2f}"


def provenance(run: Run) -> str:
    versions = ", ".join(f"{TITLES[name]} {version}" for name, version in run.versions.items())
    return f"From one run of `{run.command}` on {run.machine}, with {versions}."


def detail(cell: Cell) -> str:
    title = f"{cell.model}, threads: {cell.threads}"
    if cell.failure:
        return f"{title}, FAILED: {cell.failure}"
    rows = [
        [
            TITLES[name] + (f", {cell.forms[name]}" if cell.forms.get(name) else ""),
            f"{error:.1e}",
            *(milliseconds(cell, name, percentile) for percentile in (50, 90)),
            "" if name == KILN else str(paired_ratio(cell.blocks, name, KILN)),
        ]
        for name, error in cell.errors.items()
    ]
    rows += [[TITLES[name], "", "", "", f"left out: {why}"] for name, why in cell.left_out.items()]
    head = ["Engine", "Error", "Median, ms", "p90, ms", "Its time / Kiln's (95% interval)"]
    kept = sum(not block.disturbed for block in cell.blocks)
    text = f"{title}, blocks kept: {kept} of {len(cell.blocks)}\n\n{table(head, rows)}"
    return f"{text}\n\n{floors(cell)}" if cell.layers else text


def floors(cell: Cell) -> str:
    """Return each of Kiln's steps beside the time that its arithmetic and its bytes need."""
    peak, bandwidth = cell.limits["peak"], cell.limits["bandwidth"]
    names, figures = [], []
    for step in cell.layers:
        layers = step["layers"]
        more = f" +{len(layers) - 1}" if len(layers) > 1 else ""
        names.append(["".join(layers[:1]) + more, step["kernel"]])
        compute, memory = 1000 * step["flop"] / peak, 1000 * step["bytes"] / bandwidth
        figures.append([step["median_ms"], compute, memory, max(compute, memory)])
    rows = [
        [*name, *(f"{x:.3f}" for x in ms[:3]), f"{ms[0] / ms[3]:.2f}" if ms[3] else ""]
        for name, ms in zip([*names, ["All", ""]], [*figures, np.sum(figures, 0)], strict=True)
    ]
    head = ["Step", "Kernel", "ms", "Compute floor", "Bandwidth floor", "Time / higher floor"]
    limits = f"Peak {peak / 1e9:.0f} GFLOP/s, memory {bandwidth / 1e9:.0f} GB/s"
    return f"{limits}\n\n{table(head, rows)}"


def lead(cells: Sequence[Cell]) -> Ratio | None:
    """Return the geometric mean of the fastest peer's time over Kiln's, if every cell has one."""
    ratios = [block_ratios(c.blocks, peer, KILN) for c in cells if (peer := c.fastest())]
    return geometric_mean(ratios) if cells and len(ratios) == len(cells) else None


def means(cells: Sequence[Cell], blanks: int) -> list[list[str]]:
    """Return a row with the mean lead for each thread count, and one for all."""
    counts = sorted({c.threads for c in cells})
    groups = {str(n): [c for c in cells if c.threads == n] for n in counts}
    if len(counts) > 1:
        groups["all"] = list(cells)
    return [
        ["Geometric mean", label, *[""] * blanks, str(lead(group) or "incomplete")]
        for label, group in groups.items()
    ]


def summary(cells: Sequence[Cell]) -> str:
    peers = [p for p in PEERS if any(p in c.errors or p in c.left_out for c in cells)]
    rows, notes = [], []
    absent: dict[tuple[str, str], dict[str, None]] = {}  # Models, by peer and reason.
    for c in cells:
        rows.append([c.model, str(c.threads)])
        if c.failure:
            rows[-1].append("failed")
            notes.append(f"- {c.model} failed: {c.failure}.")
            continue
        ratios = {p: f"{paired_ratio(c.blocks, p, KILN).value:.2f}" for p in c.peers()}
        rows[-1] += [milliseconds(c, KILN), *(ratios.get(p, "left out") for p in peers)]
        rows[-1].append(str(lead([c]) or "none"))
        for excuse in c.left_out.items():
            absent.setdefault(excuse, {})[c.model] = None
        notes += [f"- In {c.model}, {TITLES[p]} {f}." for p, f in c.forms.items() if UNCAPPED in f]
    notes += [f"- {TITLES[p]} is left out of {', '.join(m)}: {w}." for (p, w), m in absent.items()]
    rows += means(cells, 1 + len(peers))
    head = ["Model", "Threads", "Kiln, ms", *(f"{TITLES[p]} / Kiln" for p in peers)]
    text = table([*head, "Fastest peer / Kiln (95% interval)"], rows)
    return "\n\n".join(filter(None, [text, "\n".join(dict.fromkeys(notes))]))


def footprints(all_: Sequence[Footprint]) -> str:
    def pair(values: dict[str, float], unit: float, digits: int) -> str:
        ours, theirs = values[KILN] / unit, values["onnxruntime"] / unit
        return f"{ours:.{digits}f} / {theirs:.{digits}f} = {ours / theirs:.2f}"

    rows = []
    for f in all_:
        rows.append([f.model, str(f.threads)])
        if f.failure:
            rows[-1].append(f"failed: {f.failure}")
            continue
        rows[-1] += [pair(f.load, 1e-3, 1), pair(f.ready, 1e-3, 1), pair(f.memory, 1e6, 0)]
        rows[-1] += [f"{f.idle:.2%}", str(geometric_mean([f.busy])) if f.busy else "one core"]
    head = ["Model", "Threads", "Load, ms", "Load and first call, ms", "Peak memory, MB"]
    head += ["Kiln's idle CPU", "Time on two threads / one, with a core busy"]
    return f"Load and memory are Kiln's / ONNX Runtime's.\n\n{table(head, rows)}"
