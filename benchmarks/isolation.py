"""Run a measurement in a fresh process, with its memory and its time capped."""

import multiprocessing
import resource
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

MEMORY_CAP = 16 * 2**30
_PREPARING = 300  # seconds allowed for whatever comes before the timed part

Measurement = Callable[..., Iterator[Any]]


def peak_mb() -> float:
    """Return the most memory that this process has held since `reset_peak`, on Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def reset_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def isolated(measurement: Measurement, *arguments: Any, timeout: float) -> Any:
    """Return a measurement's result, or a text that says why there is none.

    The measurement yields once when it is ready, which starts the clock, and then its result.
    """
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(there, measurement, arguments))
    process.start()
    there.close()
    try:
        for limit in _PREPARING, timeout:
            if not here.poll(limit):
                return f"over {limit:g} s"
            if isinstance(message := here.recv(), str):
                break
        return message
    except EOFError:
        return "crashed"
    finally:
        process.kill()
        process.join()


def _serve(pipe: Connection, measurement: Measurement, arguments: tuple[Any, ...]) -> None:
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    cap = MEMORY_CAP if hard == resource.RLIM_INFINITY else min(MEMORY_CAP, hard)
    resource.setrlimit(resource.RLIMIT_AS, (cap, hard))
    try:
        for message in measurement(*arguments):
            pipe.send(message)
    except ImportError:
        pipe.send("not installed")
    except Exception as error:
        pipe.send(type(error).__name__)
