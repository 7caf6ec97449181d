"""What goes to standard error while a command works: others' output, and live progress."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator

_PATIENCE, _INTERVAL = 1.0, 0.2  # seconds before the first sign of life, and between two


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keeps standard output clean of what a model file, a solver's library or a child process prints."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


class _Lines(io.TextIOBase):
    """Whole lines, handed from the solving thread to the one that shows them."""

    def __init__(self) -> None:
        self.waiting, self._rest = deque[str](), ""

    def write(self, text: str) -> int:
        *whole, self._rest = (self._rest + text).split("\n")
        self.waiting.extend(whole)
        return len(text)


@contextlib.contextmanager
def live_progress() -> Iterator[bool]:
    """Yields whether there is a terminal. What is printed shows there, above a clock, after the first second."""
    terminal = sys.stderr
    if not terminal.isatty():
        yield False
        return
    lines, finished, started = _Lines(), threading.Event(), time.perf_counter()

    def show() -> None:
        clock, wait = "", _PATIENCE
        while not finished.wait(wait):
            news = "".join(f"{lines.waiting.popleft()}\n" for _ in range(len(lines.waiting)))
            clock, wait = f"{time.perf_counter() - started:8.1f}s  working; Ctrl-C stops", _INTERVAL
            print(f"\r{' ' * len(clock)}\r{news}{clock}", end="", file=terminal, flush=True)
        if clock:
            print(f"\r{' ' * len(clock)}\r", file=terminal, flush=True)

    display = threading.Thread(target=show, daemon=True)
    display.start()
    try:
        with contextlib.redirect_stdout(lines):  # type: ignore[type-var]
            yield True
    finally:
        finished.set()
        display.join()
