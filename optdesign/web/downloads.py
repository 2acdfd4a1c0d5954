"""The files that the page offers. Each is what a command would write."""

import json
import tempfile
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path

from optdesign.errors import SpecError, listed
from optdesign.files import REPORT_SUFFIXES
from optdesign.progress import DEFAULT_TIME_LIMIT
from optdesign.studies.report import write_up
from optdesign.web.panels import Compared, Piece

REPORT_FORMATS = {".docx": "Word", ".html": "HTML", ".md": "Markdown"}
DOWNLOADS = {
    **{f"report{end}": f"Report, as {name}" for end, name in REPORT_FORMATS.items() if end in REPORT_SUFFIXES},
    "result.json": "Result, as JSON",
    "comparison.json": "Whole comparison, as JSON",
}


def download(compared: Compared, row: int, name: str) -> Iterator[Piece]:
    if name not in DOWNLOADS:
        raise SpecError(f"There is no such download. The choices are {listed(DOWNLOADS)}.")
    if name.endswith(".json"):
        answer = compared.comparison if name == "comparison.json" else compared.results[row]
        content = (json.dumps(answer.to_dict(), indent=2, allow_nan=False) + "\n").encode()
    else:
        result = compared.results[row]
        report = write_up(result, fresh=True, runs=None, seed=1, solver=None, time_limit=DEFAULT_TIME_LIMIT)
        with tempfile.TemporaryDirectory() as folder:
            report.save(file := Path(folder, name))
            content = file.read_bytes()
    yield {"file": b64encode(content).decode()}
