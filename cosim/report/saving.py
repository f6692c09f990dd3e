"""Writing a result to disk."""

from pathlib import Path

from cosim.files import staged
from cosim.studies.comparison import Comparison, write_comparison
from cosim.studies.csv_tables import write_table
from cosim.studies.models import Simulation
from cosim.studies.summary import check_results_folder


def save(result: Comparison | Simulation, path: str | Path) -> Path:
    """Write a result. If that fails or is interrupted, earlier files stay as they were."""
    path = Path(path)
    if isinstance(result, Simulation):
        with staged(path.parent) as stage:
            write_table(stage / path.name, result.table)
        return path
    from html import escape

    from cosim.report.tables import comparison_table

    check_results_folder(path)
    with staged(path) as stage:
        write_comparison(result, stage)
        header, rows = comparison_table(result)
        lines = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in [header, *rows]
        )
        page = f'<!doctype html><meta charset="utf-8"><table>{lines}</table>'
        (stage / "report.html").write_text(page, encoding="utf-8")
    return path / "report.html"
