import sys
from pathlib import Path

# The source folders have no compiled kernels, and would shadow the installed packages.
ROOT = Path(__file__).resolve().parent.parent
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
