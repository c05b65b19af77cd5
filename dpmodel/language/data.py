"""The files that a model reads with `csv(...)`."""

from collections.abc import Mapping
from pathlib import Path

from dpmodel.errors import ModelError
from dpmodel.language.limits import Limits

Columns = Mapping[str, list[int | float] | list[str]]


def read_columns(base_dir: Path | None, path: str, limits: Limits) -> Columns:
    raise ModelError(f"cannot read {path}")
