"""From text to a checked model, and from there to an MDP."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dpmodel import syntax
from dpmodel.errors import ModelError
from dpmodel.language import messages
from dpmodel.language.bundle import bundled, digest
from dpmodel.language.limits import Limits
from dpmodel.language.lookalikes import lookalikes
from dpmodel.language.program import CheckedProgram, HostFunctions
from dpmodel.language.scope import Kind
from dpmodel.language.signatures import DISTRIBUTIONS, FUNCTIONS, YIELDING
from dpmodel.language.source import did_you_mean
from dpmodel.mdp import MDP
from dpmodel.mdp.fit import check_fit
from dpmodel.progress import ProgressCallback
from dpmodel.text import read_text
from dpmodel.text.doubts import warn
from dpmodel.text.file_names import FilePath, as_path

if TYPE_CHECKING:
    from dpmodel.language.compiler import Compiled

_BYTES_PER_CHARACTER = 4  # at most, in any encoding that is read


class Model:
    """A checked `.dpm` text, from `parse`. It never changes, and compiles any number of times."""

    def __init__(self, program: CheckedProgram, functions: HostFunctions) -> None:
        self._program = program
        self._functions = functions

    @property
    def title(self) -> str | None:
        """The title, if the model has one."""
        return next((title.text for title in self._program.declared(syntax.Title)), None)

    @property
    def params(self) -> dict[str, Any]:
        """The default value of each param, in a new dict. A label is a str.

        A param with a fault is left out with a warning; one that needs a host's function, without.
        """
        from dpmodel.language.compiler import default_params

        with _within_resources():
            return default_params(self._program, self._functions)

    @property
    def text(self) -> str:
        """The text to which spans refer: no byte-order mark, and line feeds between lines."""
        return self._program.source.text

    @property
    def tree(self) -> syntax.Program:
        """The syntax tree of `text`."""
        return self._program.written or self._program.tree

    @property
    def warnings(self) -> tuple[str, ...]:
        """The likely mistakes that show without compiling, laid out as errors are."""
        source, unused = self._program.source, self._program.unused_params
        of_params = (messages.UNUSED_PARAM.warning(source, name, name.name) for name in unused)
        return *of_params, *lookalikes(self._program)

    def compile(
        self,
        params: Mapping[str, object] | None = None,
        *,
        functions: HostFunctions | None = None,
        reachable: bool = False,
        progress: ProgressCallback | None = None,
    ) -> MDP:
        """Build the arrays.

        `params` replaces default values, and later params follow. `functions` adds vectorised
        functions to those given to `parse`. With `reachable`, only the states that the initial
        one can reach are built. What hardly means what it says gives a `UserWarning`.
        """
        compiled = self._compile(params, functions, reachable, progress)
        for text in (*lookalikes(self._program), *compiled.alarms):
            warn(text)
        return compiled.mdp

    def check(
        self,
        params: Mapping[str, object] | None = None,
        *,
        functions: HostFunctions | None = None,
        reachable: bool = False,
        progress: ProgressCallback | None = None,
    ) -> tuple[str, ...]:
        """Compile the model and its `policy` blocks, and return all the warnings."""
        return tuple(check_model(self, params, functions, reachable, progress)[1])

    def __repr__(self) -> str:
        return f"<Model {self.title or self._program.source.filename!r}>"

    def _compile(
        self,
        params: Mapping[str, object] | None,
        functions: HostFunctions | None,
        reachable: bool,
        progress: ProgressCallback | None,
    ) -> "Compiled":
        from dpmodel.language.compiler import compile_program

        if params is not None and not isinstance(params, Mapping):
            raise ModelError(f"params must map names to values, not be a {type(params).__name__}")
        values = {self._param_name(name): value for name, value in (params or {}).items()}
        functions = {**self._functions, **_checked_functions(functions)}
        self._check_host_calls(functions)
        with _within_resources():
            return compile_program(
                self._program,
                params=values,
                functions=functions,
                reachable=reachable,
                progress=progress,
            )

    def _param_name(self, given: object) -> str:
        """Return a param's name as the tree spells it, or say that it is none."""
        program, name = self._program, unicodedata.normalize("NFC", str(given))
        names = [param.identifier.name for param in program.declared(syntax.Param)]
        if name in names:
            return name
        for node in program.tree.declarations:
            if isinstance(node, syntax.State | syntax.Func) and node.identifier.name == name:
                kind = Kind.STATE if isinstance(node, syntax.State) else Kind.FUNC
                raise messages.NOT_A_PARAM.at(program.source, node.identifier, name, kind)
        hint = did_you_mean(name, names) or f"it has {', '.join(names) or 'none'}"
        raise ModelError(messages.UNKNOWN_PARAM.format(program.source.filename, name, hint))

    def _check_host_calls(self, functions: HostFunctions) -> None:
        for name, error in self._program.misuses:
            if name not in functions:
                raise ModelError(str(error), error.line, error.column)
        for call in self._program.host_calls:
            if call.name not in functions:
                funcs = [func.identifier.name for func in self._program.declared(syntax.Func)]
                known = [*funcs, *FUNCTIONS, *functions]
                raise messages.unknown_function(self._program.source, call, known)

    def _bundled(self, points: Iterable[Mapping[str, object]]) -> "Model":
        """Return a copy that holds each file that these params could read, and needs no disk."""
        return Model(bundled(self._program, points), self._functions)

    def _digest(self) -> str:
        """Return a hash of the text and the bundled files."""
        return digest(self._program)


def parse(
    text: str,
    *,
    base_dir: FilePath | None = None,
    filename: str = "<model>",
    limits: Limits | None = None,
    functions: HostFunctions | None = None,
) -> Model:
    """Check the text of a model. Any thread may call this at any time.

    The model can read the files in `base_dir`, and without it none. `filename` is only for
    messages. `functions` are the host's vectorised functions, which `compile` also takes.
    """
    # Imported here so that a program that reads only compiled models never loads lark.
    from dpmodel.language.checker import check
    from dpmodel.language.includes import with_includes
    from dpmodel.language.parser import parse_program
    from dpmodel.language.scanner import make_source

    if not isinstance(text, str):
        raise ModelError(
            f"parse takes a model's text, not a {type(text).__name__}; for a file, use load"
        )
    limits = _checked_limits(limits)
    folder = None if base_dir is None else as_path(base_dir).absolute()
    with _within_resources():
        source = make_source(text, filename, limits)
        tree = parse_program(source, limits)
        program = check(*with_includes(tree, source, limits, folder), limits, folder)
    return Model(replace(program, written=tree), _checked_functions(functions))


def read_model(
    path: FilePath,
    *,
    limits: Limits | None = None,
    functions: HostFunctions | None = None,
) -> Model:
    """Parse a file. The model can read the files in the same folder."""
    limits = _checked_limits(limits)
    folder, name = as_path(path).parent, os.fspath(path)
    text = read_text(path, most_bytes=_BYTES_PER_CHARACTER * (limits.characters + 1))
    return parse(text, base_dir=folder, filename=name, limits=limits, functions=functions)


def check_model(
    model: Model,
    params: Mapping[str, object] | None = None,
    functions: HostFunctions | None = None,
    reachable: bool = False,
    progress: ProgressCallback | None = None,
) -> tuple[MDP, list[str]]:
    """Compile, and return all warnings too: those of the text, then those of the arrays."""
    compiled = model._compile(params, functions, reachable, progress)
    check_policies(compiled.mdp)
    _check_objective(compiled.mdp, model._program)
    return compiled.mdp, [*model.warnings, *compiled.alarms, *compiled.warnings]


def _check_objective(mdp: MDP, program: CheckedProgram) -> None:
    """Raise what `solve` would of the model's own criterion and constraints, before it begins."""
    stated = [*program.declared(syntax.Constraint), *program.declared(syntax.Goal)]
    try:
        check_fit(mdp, replace(mdp._notes.objective, constraints=mdp._notes.constraints))
    except ModelError as error:
        raise program.source.error(stated[0], str(error)) from None


def check_policies(mdp: MDP) -> None:
    """Raise the error of a faulty `policy` block, which compiling keeps for whoever uses it."""
    for name in mdp._notes.policies:
        mdp._named_policy(name)


def _checked_limits(limits: Limits | None) -> Limits:
    if not isinstance(limits, Limits | None):
        raise ModelError(f"limits must be a dpmodel.Limits, not a {type(limits).__name__}")
    return limits or Limits()


def _checked_functions(functions: HostFunctions | None) -> HostFunctions:
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise ModelError("functions must map each name to something that can be called")
    for name in functions:
        if (name in FUNCTIONS or name in DISTRIBUTIONS) and name not in YIELDING:
            raise ModelError(messages.BUILT_IN_FUNCTION.format(name))
    return {unicodedata.normalize("NFC", str(name)): f for name, f in functions.items()}


@contextmanager
def _within_resources() -> Iterator[None]:
    """A last resort, for a host that has raised the limits or has little to spare."""
    try:
        yield
    except RecursionError:
        raise ModelError(messages.STACK_EXHAUSTED) from None
    except MemoryError:
        raise ModelError(messages.MEMORY_EXHAUSTED) from None
