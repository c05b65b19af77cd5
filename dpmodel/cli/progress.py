"""One line of progress on a terminal."""

import os
import threading
import time
from contextlib import suppress
from typing import Self, TextIO

from dpmodel.progress import Progress

_TICK = 0.25  # seconds between drawings, and before the first
_BAR = 20


class ProgressLine:
    """A progress callback. A thread redraws it, so that the clock runs on inside a kernel."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream if stream is not None and stream.isatty() else None
        self._latest = Progress("starting", 0)
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def __call__(self, progress: Progress) -> None:
        self._latest = progress

    def __enter__(self) -> Self:
        if self._stream is not None:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def begin(self, stage: str) -> None:
        """Name a stage that does not count its steps."""
        self(Progress(stage, 0))

    def close(self) -> None:
        """Rub the line out, for good."""
        self._over.set()
        if self._thread.is_alive():
            self._thread.join()

    def _keep_drawing(self) -> None:
        assert self._stream is not None
        started, drawn = time.monotonic(), 0
        with suppress(OSError):
            while not self._over.wait(_TICK):
                columns = os.get_terminal_size(self._stream.fileno()).columns or 80
                text = progress_text(self._latest, time.monotonic() - started)[: columns - 1]
                print(f"\r{text:{drawn}}", end="", file=self._stream, flush=True)
                drawn = len(text)
            if drawn:
                print(f"\r{'':{drawn}}\r", end="", file=self._stream, flush=True)


def progress_text(progress: Progress, seconds: float) -> str:
    count = f" {progress.done:,}" if progress.done else ""
    if progress.total:
        filled = _BAR * min(progress.done, progress.total) // progress.total
        count = f" [{'#' * filled:-<{_BAR}}] {progress.done:,} of {progress.total:,}"
    return f"{progress.stage}{count} ({seconds:.0f} s)"
