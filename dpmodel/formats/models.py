"""Load and save a model in the format that its file's extension names."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dpmodel.errors import ModelError
from dpmodel.formats.atomic import FilePath
from dpmodel.mdp import MDP
from dpmodel.progress import ProgressCallback


def load(
    path: FilePath,
    params: Mapping[str, Any] | None = None,
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    reachable: bool = False,
    reward: str | None = None,
    limits: Any = None,
    progress: ProgressCallback | None = None,
) -> MDP:
    """Read a model from a `.dpm` file."""
    from dpmodel.language import read_model

    if Path(path).suffix.lower() != ".dpm":
        raise ModelError(f"{path}: a model's file must end in .dpm")
    return read_model(path).compile(
        params, functions=functions, reachable=reachable, limits=limits, progress=progress
    )
