"""The tables of a run in a lower precision, where accuracy stands beside every time."""

from collections.abc import Sequence

from accuracy import Accuracy
from measure import paired_ratio
from peers import PEERS, TITLES
from report import lead, means, milliseconds, table
from results import KILN, KILN_F32, Cell


def judged(cell: Cell, engine: str) -> str:
    return str(Accuracy(cell.errors[engine], *cell.agreement.get(engine, [])))


def has_f32(cell: Cell) -> bool:
    return not cell.failure and KILN_F32 in cell.blocks[0].times


def detail(cell: Cell) -> str:
    title = f"{cell.model}, threads: {cell.threads}"
    if cell.failure:
        return f"{title}, FAILED: {cell.failure}"

    def times(name: str) -> list[str]:
        ratio = "" if name == KILN else str(paired_ratio(cell.blocks, name, KILN))
        return [milliseconds(cell, name), milliseconds(cell, name, 90), ratio]

    rows = []
    for name in cell.errors:
        rows.append([f"{TITLES[name]}, {cell.forms[name]}", judged(cell, name), *times(name)])
        others = cell.passed_over.get(name, {})
        rows += [
            [f"{TITLES[name]}, {form}", found, "", "", "not timed"]
            for form, found in others.items()
        ]
    if has_f32(cell):
        rows.append(["Kiln in f32", "", *times(KILN_F32)])
    rows += [[TITLES[name], "", "", "", f"left out: {why}"] for name, why in cell.left_out.items()]
    head = ["Engine", "Error, top-1", "Median, ms", "p90, ms", "Its time / Kiln's (95% interval)"]
    kept = sum(not block.disturbed for block in cell.blocks)
    return f"{title}, blocks kept: {kept} of {len(cell.blocks)}\n\n{table(head, rows)}"


def summary(cells: Sequence[Cell]) -> str:
    engines = [KILN, *(p for p in PEERS if any(p in c.errors or p in c.left_out for c in cells))]
    f32 = any(map(has_f32, cells))
    head = ["Model", "Threads", *["Kiln in f32, ms"] * f32]
    head += [title for name in engines for title in (f"{TITLES[name]}, ms", "Error, top-1")]
    rows, notes = [], []
    absent: dict[tuple[str, str], dict[str, None]] = {}  # Models, by peer and reason.
    for c in cells:
        rows.append([c.model, str(c.threads)])
        if c.failure:
            rows[-1].append("failed")
            notes.append(f"- {c.model} failed: {c.failure}.")
            continue
        rows[-1] += [milliseconds(c, KILN_F32)] if f32 else []
        for name in engines:
            rows[-1] += (
                [milliseconds(c, name), judged(c, name)] if name in c.errors else ["left out", ""]
            )
        rows[-1].append(str(lead([c]) or "none"))
        for excuse in c.left_out.items():
            absent.setdefault(excuse, {})[c.model] = None
    notes += [f"- {TITLES[p]} is left out of {', '.join(m)}: {w}." for (p, w), m in absent.items()]
    if any(c.peers() for c in cells):
        rows += means(cells, len(head) - 2)
    ran = dict.fromkeys(
        (c.model, *(c.forms.get(n, "") for n in engines)) for c in cells if not c.failure
    )
    parts = [
        table([*head, "Fastest peer / Kiln (95% interval)"], rows),
        "\n".join(dict.fromkeys(notes)),
        table(["What ran", *(TITLES[name] for name in engines)], [list(row) for row in ran])
        if ran
        else "",
    ]
    return "\n\n".join(filter(None, parts))
