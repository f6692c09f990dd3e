"""A search in a results folder: its figures in summary.json, and candidates.csv."""

import csv
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from cosim.studies.csv_tables import damaged, inert, read_records
from cosim.studies.search.results import Candidate, Search

_FILE = "candidates.csv"


def summary_of(search: Search) -> dict[str, Any]:
    record = asdict(replace(search, candidates=[])) | {"candidates": len(search.candidates)}
    return {"passed": search.score.passed, "obstacles": list(search.obstacles), **record}


def write_candidates(searches: Mapping[str, Search], folder: Path) -> None:
    rows = [(name, x) for name, search in searches.items() for x in search.candidates]
    keys = list(dict.fromkeys(key for _, candidate in rows for key in candidate.values))
    with (folder / _FILE).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["controller", "generation", "role", "runs", "cost", *keys, "fails", "gains"]
        )
        for name, x in rows:
            numbers = [x.cost, *(x.values.get(key, "") for key in keys)]
            words = json.dumps(x.fails), json.dumps(x.gains)
            writer.writerow([inert(name), x.generation, x.role, x.runs, *numbers, *words])


def read_searches(folder: Path, summary: dict[str, Any]) -> dict[str, Search]:
    """Return the searches of a tuning's folder, if it had any."""
    records = {name: x["search"] for name, x in summary["controllers"].items() if "search" in x}
    candidates: dict[str, list[Candidate]] = {name: [] for name in records}
    for row in read_records(folder / _FILE) if records else ():
        values = {key: float(cell) for key, cell in row.items() if "." in key and cell}
        candidates[row["controller"]].append(
            Candidate(
                int(row["generation"]),
                row["role"],
                int(row["runs"]),
                float(row["cost"]),
                json.loads(row["fails"]),
                values,
                json.loads(row["gains"]),
            )
        )
    if any(len(candidates[name]) != record["candidates"] for name, record in records.items()):
        raise damaged(folder / _FILE)
    return {name: Search.read(record, candidates[name]) for name, record in records.items()}
