"""Bounds on what a model may ask of the machine."""

from dataclasses import dataclass, fields

from dpmodel.errors import ModelError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that a model may take; past any of these it is refused with a `ModelError`."""

    # Of the text
    characters: int = 10_000_000
    tokens: int = 500_000  # names, numbers and signs
    nesting: int = 150  # levels of brackets, operators and blocks, counted through calls
    operations: int = 1_000_000  # in the model, with every call of a func written out
    csv_bytes: int = 20_000_000  # in one file
    csv_lines: int = 2_000_000

    # Of the compiled model
    integer_bits: int = 4096
    list_length: int = 20_000_000  # values in one list, or outcomes of one distribution
    states: int = 200_000_000  # combinations to list
    reachable_states: int = 25_000_000  # their number is known only once they are all found
    pairs: int = 2_000_000_000  # choices to list, before `when`
    paths: int = 4_000_000  # of one state and action at once; fewer if each holds many variables
    work: int = 100_000_000_000  # values computed in one compilation
    step_work: int = 1_000_000_000  # for all the params, or for one state and action
    memory: int | None = None  # bytes; None stands for what the machine has free

    def __post_init__(self) -> None:
        for name in (limit.name for limit in fields(self)):
            value = getattr(self, name)
            if value is None and name == "memory":
                continue
            if isinstance(value, bool) or not isinstance(value, int) or value < 1:
                raise ModelError(f"the limit '{name}' must be a positive integer, not {value!r}")

    def _hint(self, name: str) -> str:
        """Say which limit was passed, and who can raise it."""
        return f"a program that embeds dpmodel can allow more with Limits({name}=...)"
