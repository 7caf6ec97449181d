"""The command `sepnc`."""

from __future__ import annotations

import contextlib
import io
import os
import sys
from collections.abc import Sequence

from pyomo_sepnc.cli.arguments import parse
from pyomo_sepnc.cli.commands import COMMANDS, Exit
from pyomo_sepnc.cli.terminal import output_to_stderr
from pyomo_sepnc.errors import SepncError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Only the answer goes to standard output."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page has no λ
    asked = parse(arguments)
    try:
        with output_to_stderr():
            answer, code = COMMANDS[asked.command](asked)
    except SepncError as error:
        print(f"sepnc: error: {error}", file=sys.stderr)
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        print("sepnc: interrupted", file=sys.stderr)
        return Exit.INTERRUPTED
    try:
        print(answer, flush=True)
    except BrokenPipeError:  # as under `| head`; Python would flush once more on its way out
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return code
