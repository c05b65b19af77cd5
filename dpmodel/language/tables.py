"""Makes lark's parser. The build runs this file as a script, to save the LALR tables.

Computing them takes longer than solving a small model. They are installed with the code, and
trusted as it is; under another version of lark they are computed afresh.
"""

import io
import pkgutil
import sys
from pathlib import Path

import lark


def make_parser(grammar: str, builder: object) -> lark.Lark:
    return lark.Lark(
        grammar,
        parser="lalr",
        lexer="basic",
        start=["program", "value"],
        transformer=builder,
        keep_all_tokens=True,
        maybe_placeholders=False,
    )


def save_parser(grammar: str) -> bytes:
    file = io.BytesIO()
    make_parser(grammar, _BuilderByName()).save(file)
    return _stamp() + file.getvalue()


def load_parser(saved: bytes) -> lark.Lark | None:
    """Return the saved parser, unless another version of lark saved it."""
    if not saved.startswith(_stamp()):
        return None
    return lark.Lark.load(io.BytesIO(saved.removeprefix(_stamp())))


def _stamp() -> bytes:
    return f"lark {lark.__version__}\n".encode()


class _BuilderByName:
    """Unpickles as the tree builder, which cannot be imported before dpmodel is built."""

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return pkgutil.resolve_name, ("dpmodel.language.builder:BUILDER",)


if __name__ == "__main__":
    source, output = map(Path, sys.argv[1:])
    output.write_bytes(save_parser(source.read_text(encoding="utf-8")))
