"""What a drill found, as text and as JSON."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence

from mainswatch.assess.drill.plan import Cell, DrillResult
from mainswatch.evidence.wording import number, one_line
from mainswatch.export.documents import SCHEMA, json_text
from mainswatch.export.text import columns
from mainswatch.model.model import Model


def findings_lines(findings: DrillResult) -> Iterator[str]:
    for table in findings.tables:
        if table.rows:
            keys = list(table.rows[0])
            yield f"{one_line(table.title)}\n"
            rows = [[_shown(row[key]) for key in keys] for row in table.rows]
            yield from columns([key.replace("_", " ") for key in keys], rows)
            yield "\n"
    width = min(max(shutil.get_terminal_size((120, 24)).columns, 40), 120)
    for note in findings.notes:
        yield textwrap.fill(one_line(note), width, break_long_words=False, break_on_hyphens=False) + "\n"


def findings_json(findings: DrillResult, model: Model, warnings: Sequence[str] = ()) -> Iterator[str]:
    tables = [
        {"title": table.title, "rows": [{key: _rounded(cell) for key, cell in row.items()} for row in table.rows]}
        for table in findings.tables
    ]
    head = {"schema": SCHEMA, "kind": model.kind, "detector": model.detector, "warnings": list(warnings)}
    yield json_text({**head, "tables": tables, "notes": list(findings.notes)})


def _shown(cell: Cell) -> str:
    return "-" if cell is None else number(cell) if isinstance(cell, float) else str(cell)


def _rounded(cell: Cell) -> Cell:
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell
