"""`File`: a file that stands in a request where an upload's id would."""

import json
import os
from collections.abc import Callable, Container, Mapping
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from mcrisk.schema.errors import RequestError, field_error
from mcrisk.schema.warning import JobWarning
from mcrisk.uploads.references import UploadName, upload_fields, with_field

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json")
"""Text that ends so is taken for a path. No upload's id does."""


@runtime_checkable
class Frame(Protocol):
    """A pandas DataFrame or Series. pandas itself is not imported, as it may be absent."""

    index: Any

    def map(self, func: Any) -> Any: ...

    def to_csv(self, *, index: bool) -> str: ...


Source = bytes | str | os.PathLike[str] | Frame
"""A file's content, its path, or a table."""


def _as_csv(frame: Frame) -> bytes:
    """The table as a file would hold it. An index that only numbers the rows is left out."""

    def cell(value: Any) -> Any:
        return json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value

    is_numbering = frame.index.name is None and frame.index.dtype.kind in "iu"
    return str(frame.map(cell).to_csv(index=not is_numbering)).encode()


def _as_text(option: str | date) -> str:
    return f"{option:%Y-%m-%d}" if isinstance(option, date) else str(option)


class File:
    """A CSV, XLSX or JSON file, or a DataFrame, as a request's `market`, `trades` or `history`.

    The options are those of the upload's query: `as_of` for a market, and any that settle an
    ambiguous file, such as `date_order="day_first"`.
    """

    def __init__(self, source: Source, /, **options: str | date) -> None:
        self.source = _as_csv(source) if isinstance(source, Frame) else source
        self.options = {name: _as_text(value) for name, value in options.items()}

    def __repr__(self) -> str:
        return f"File({self.name!r})"

    @property
    def name(self) -> str:
        """Stands for the file in the `request` of a job that ran with no server."""
        return "file" if isinstance(self.source, bytes) else Path(self.source).name

    def read(self) -> bytes:
        return self.source if isinstance(self.source, bytes) else Path(self.source).read_bytes()


def _as_file(value: Any, ids: Container[str]) -> File | None:
    """The file that a field of a request stands for, if any."""
    if isinstance(value, Mapping) and value.keys() == {"as_of", "quotes"}:
        quotes = _as_file(value["quotes"], ids)
        return quotes and File(quotes.source, **quotes.options | {"as_of": value["as_of"]})
    is_path = isinstance(value, str) and value.lower().endswith(_SUFFIXES) and value not in ids
    if is_path or isinstance(value, os.PathLike | Frame):
        return File(value)
    return value if isinstance(value, File) else None


def with_ids_for_files(
    request: Any, upload: Callable[[UploadName, File], str], ids: Container[str] = ()
) -> Any:
    """A copy of the request in which each `File`, path or DataFrame is replaced by the id that
    `upload` gives it. Text that is among `ids` is no path.

    One `RequestError` lists the faults of all the files.
    """
    errors = []
    for name, place, value in list(upload_fields(request)):
        if file := _as_file(value, ids):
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
