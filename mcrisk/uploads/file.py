"""`File`: a file that stands in a request where an upload's id would."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

from mcrisk.schema.errors import RequestError, field_error
from mcrisk.schema.warning import JobWarning
from mcrisk.uploads.references import UploadName, upload_fields, with_field

Source = bytes | str | os.PathLike[str]
"""A file's content, or its path."""


class File:
    """A CSV, XLSX or JSON file, to put in a request as its `market`, `trades` or `history`.

    The options are those of the upload's query: `as_of` for a market, and any that settle an
    ambiguous file, such as `date_order="day_first"`.
    """

    def __init__(self, source: Source, /, **options: str | date) -> None:
        self.source = source
        self.options = {name: str(value) for name, value in options.items()}

    def __repr__(self) -> str:
        return f"File({self.name!r})"

    @property
    def name(self) -> str:
        """Stands for the file in the `request` of a job that ran with no server."""
        return "file" if isinstance(self.source, bytes) else Path(self.source).name

    def read(self) -> bytes:
        return self.source if isinstance(self.source, bytes) else Path(self.source).read_bytes()


def with_ids_for_files(request: Any, upload: Callable[[UploadName, File], str]) -> Any:
    """A copy of the request in which each `File` is replaced by the id that `upload` gives it.

    One `RequestError` lists the faults of all the files.
    """
    errors = []
    for name, place, file in list(upload_fields(request)):
        if isinstance(file, File):
            try:
                request = with_field(request, place, upload(name, file))
            except OSError as error:
                errors.append(field_error(place, f"cannot read {file.name!r}: {error.strerror}"))
            except RequestError as refusal:
                errors += [
                    field_error(place, error.message) if error.field == "body" else error
                    for error in refusal.errors
                ]
    if errors:
        raise RequestError(errors)
    return request


def with_file_warnings(job: Mapping[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The job with the warnings of its files, whose summaries the caller does not see."""
    if not (warnings and (diagnostics := job["diagnostics"])):
        return dict(job)
    details = [asdict(JobWarning("file", text)) for text in warnings]
    both = {
        "warnings": warnings + diagnostics["warnings"],
        "warning_details": details + diagnostics.get("warning_details", []),
    }
    return {**job, "diagnostics": diagnostics | both}
