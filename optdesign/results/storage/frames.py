"""Rows as a pandas table. pandas is optional, and slow to import."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame


def frame_of(rows: Iterable[Mapping[str, object]], columns: Sequence[str] | None = None) -> "DataFrame":
    """With `columns`, a table of no rows still has them."""
    try:
        import pandas
    except ImportError:
        raise ImportError(
            'to_frame() needs pandas. Add the extra [pandas], as in pip install "optdesign-trials[pandas]", or use '
            "to_dict()."
        ) from None
    return pandas.DataFrame(list(rows), columns=columns)
