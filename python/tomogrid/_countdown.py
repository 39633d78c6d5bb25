"""Shows the time that a job has left: in a notebook, in a terminal, and to the logger."""

import importlib
import logging
import math
import sys
import time
from typing import Any

# Shorter jobs show nothing. The others are the seconds between two updates of a screen, and of a log.
_NOTICEABLE, _ON_SCREEN, _IN_LOG = 2.0, 0.5, 10.0


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Countdown:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._shown = self._logged = -math.inf
        self._cell: Any = None

    def _draw(self, text: str) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if self._cell:
            self._cell.update({"text/plain": text}, raw=True)
        elif hasattr(shell, "kernel"):
            self._cell = importlib.import_module("IPython.display").display(
                {"text/plain": text}, raw=True, display_id=True
            )
        elif sys.stderr and sys.stderr.isatty():
            print(f"\r{text:40}\r", end="", file=sys.stderr, flush=True)

    def show(self, seconds: float) -> None:
        now, text = time.monotonic(), f"about {_duration(seconds)} left"
        whole = now - self._started + seconds
        if whole >= _NOTICEABLE and now - self._shown >= _ON_SCREEN:
            self._shown = now
            self._draw(f"tomogrid: {text}")
        if whole >= _IN_LOG and now - self._logged >= max(_IN_LOG, whole / 10):
            self._logged = now
            logging.getLogger("tomogrid").info(text)

    def close(self) -> None:
        if self._shown > -math.inf:
            self._draw("")
