"""Writes an ended job to the files that `mcrisk run --output` names."""

import json
import os
from pathlib import Path

import click

import mcrisk
from mcrisk.tables.export import as_csv, as_workbook
from mcrisk.tables.results import result_tables

_SUFFIXES = (".csv", ".xlsx", ".json")


def check_output(
    _: click.Context, __: click.Parameter, paths: tuple[Path, ...]
) -> tuple[Path, ...]:
    """Refuse a file that cannot be written before the job runs, so that no work is lost."""
    for path in paths:
        if path.suffix.lower() not in _SUFFIXES:
            raise click.BadParameter(f"{path.name!r} must end in one of {', '.join(_SUFFIXES)}")
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise click.BadParameter(f"cannot write in the folder {str(path.parent)!r}")
    return paths


def write_output(job: mcrisk.Job, path: Path) -> str:
    """Write the whole job as JSON, every table as a workbook, or one table as CSV.

    A CSV file gets the table that it is named after; else the trades, or else the first. Gives a
    sentence that says what was written.
    """
    tables, suffix = result_tables(job), path.suffix.lower()
    if suffix == ".json":
        content, what = json.dumps(job, indent=2).encode(), "the job"
    elif not (job.result and tables):
        return f"{path} was not written: the job has no result."
    elif suffix == ".xlsx":
        content, what = as_workbook(list(tables.values())), f"the tables {', '.join(tables)}"
    else:
        name = next(name for name in (path.stem.lower(), "trades", *tables) if name in tables)
        content, what = as_csv(tables[name]), f"the table {name}"
        if others := name != path.stem.lower() and [other for other in tables if other != name]:
            what += f". For another, name the file after it: {', '.join(others)}"
    path.write_bytes(content)
    return f"{path} has {what}."
