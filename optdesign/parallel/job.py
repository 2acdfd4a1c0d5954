"""What a job must offer to be run over many points."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

Inputs = Mapping[str, object]  # of one point; each is a JSON value


class Record(NamedTuple):
    """A point's answer as compact JSON text, a fraction of the size of its objects; or else why it has none."""

    text: str | None
    fault: str | None = None


class Job(Protocol):
    def run(self, inputs: Inputs) -> Record:
        """The answer must not depend on where it is worked out, or on which points came before."""

    def packed(self) -> bytes:
        """A pickled function of no arguments, which makes this job anew in another process."""

    def fingerprints(self, points: Sequence[Inputs]) -> Sequence[str]:
        """The hash that names this job's checkpoint, then any by which an earlier release named it."""

    @property
    def build(self) -> str:
        """Names the code behind the answers."""

    def revise(self, inputs: Inputs, text: str, build: str) -> str | None:
        """An answer from another build, brought up to date; None if the point must be run again.

        The first release recorded no build, so for its answers `build` is empty.
        """


def one_blas_thread() -> AbstractContextManager[object]:
    """Every job runs inside this, since the order of a sum in BLAS, and so its last digits, depend on the threads."""
    import scipy.linalg  # noqa: F401  # scipy has its own BLAS, and only one that is loaded can be limited
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


@cache
def code_digest() -> str:
    """Tells two builds of optdesign apart, even if they bear one version number."""
    digest, root = hashlib.sha256(), Path(__file__).parent.parent
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
