"""From a checked syntax tree to an `MDP`. Start reading at driver.py, then build.py.

Everything is computed for many cases at once: states, pairs, or the paths of a body. values.py
and frames.py hold such columns, expressions.py and bodies.py compute with them, and budget.py
keeps each chunk small and the whole within the host's limits.
"""

from dpmodel.language.compiler.driver import Compiled, compile_program, default_params

__all__ = ["Compiled", "compile_program", "default_params"]
