"""Writes a run's tables and chart into the manual."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import precision_report
import report
from groups import GROUPS
from process import BenchError
from results import Cell, Run

COLOURS = ("#9ecae1", "#3182bd", "#fdae6b", "#e6550d")


def replace_region(text: str, name: str, body: str) -> str:
    begin, end = f"<!-- peers:{name} -->", f"<!-- /peers:{name} -->"
    before, _, rest = text.partition(begin)
    if text.count(begin) != 1 or end not in rest:
        raise BenchError(f"the page must hold {begin} once, and {end} after it")
    return f"{before}{begin}\n\n{body}\n\n{end}{rest.partition(end)[2]}"


def regions(run: Run) -> dict[str, str]:
    """Return the text of each region that the run measured."""
    if run.precision:
        return {run.precision: f"{precision_report.summary(run.cells)}\n\n{report.provenance(run)}"}
    main = [c for c in run.cells if c.model in GROUPS["main"]]
    others = [c for c in run.cells if c.model not in GROUPS["main"]]
    parts = {run.isa: run.cells} if run.isa else {"main": main, "others": others}
    tables = {name: report.summary(cells) for name, cells in parts.items() if cells}
    if run.footprints:
        tables["footprint"] = report.footprints(run.footprints)
    return {name: f"{text}\n\n{report.provenance(run)}" for name, text in tables.items()}


def chart(cells: Sequence[Cell]) -> str:
    """Return a bar for each cell's lead, with its interval."""
    leads = [(c, lead) for c in cells if (lead := report.lead([c]))]
    counts = sorted({c.threads for c in cells})
    left, scale = 170, 380 / max([1.0, *(lead.high for _, lead in leads)])
    height = 40 + 16 * len(leads)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="600" height="{height}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{left}" y="16">The fastest peer\'s time / Kiln\'s. The dashed line is 1.</text>',
    ]
    for i, (cell, lead) in enumerate(leads):
        y, colour = 28 + 16 * i, COLOURS[counts.index(cell.threads) % len(COLOURS)]
        label = f"{escape(cell.model)}, {cell.threads} thread{'s' * (cell.threads > 1)}"
        low, high = left + scale * lead.low, left + scale * lead.high
        parts += [
            f'<text x="{left - 6}" y="{y + 11}" text-anchor="end">{label}</text>',
            f'<rect x="{left}" y="{y}" width="{scale * lead.value:.1f}" height="13" fill="{colour}"/>',
            f'<path d="M{low:.1f} {y + 6.5}H{high:.1f}" stroke="black"/>',
            f'<text x="{high + 5:.1f}" y="{y + 11}">{lead.value:.2f}</text>',
        ]
    line = f'<path d="M{left + scale:.1f} 24V{height - 8}" stroke="black" stroke-dasharray="3"/>'
    return "\n".join([*parts, line, "</svg>\n"])


def page_for(precision: str | None, docs: Path) -> Path:
    return docs / ("precision-results.md" if precision else "speed.md")


def rewritten(page: Path, bodies: dict[str, str]) -> str:
    text = page.read_text()
    try:
        for name, body in bodies.items():
            text = replace_region(text, name, body)
    except BenchError as error:
        raise BenchError(f"{page.name}: {error}") from error
    return text


def write(run: Run, docs: Path) -> None:
    if run.precision and run.isa:
        raise BenchError("the manual has no place for a lower precision under a cap")
    page, bodies = page_for(run.precision, docs), regions(run)
    page.write_text(rewritten(page, bodies))
    if "main" in bodies:
        (docs / "speed.svg").write_text(chart([c for c in run.cells if c.model in GROUPS["main"]]))


def check(precision: str | None, docs: Path) -> None:
    names = [precision] if precision else ["main", "others", "avx2", "footprint"]
    rewritten(page_for(precision, docs), dict.fromkeys(names, ""))
