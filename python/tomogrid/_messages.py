"""Where the native half's notes and warnings go."""

import inspect
import logging
import os
import sys
import warnings
from typing import Any


class ScanWarning(UserWarning):
    """Something that may harm the result. The report holds these too."""


class DoubtfulResultError(RuntimeError):
    """With `strict=True`, tomogrid doubts its result. Files are still written."""

    def __init__(self, report: dict[str, Any], image: Any = None) -> None:
        super().__init__(report, image)
        self.report = report
        self.image = image
        """The result of `reconstruct`, or `None` if it is in a file."""

    def __str__(self) -> str:
        return ". ".join(self.report["doubts"])


def refuse_doubts(strict: bool, report: dict[str, Any], image: Any = None) -> dict[str, Any]:
    if strict and report["doubts"]:
        raise DoubtfulResultError(report, image)
    return report


def note(text: str) -> None:
    logging.getLogger("tomogrid").info(text)


def warn(text: str) -> None:
    # Blames the first caller outside the package.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, ScanWarning, stacklevel=level)


def quieten_mesa() -> None:
    """Without a desktop, Mesa's layer that picks a display's GPU only prints errors."""
    if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
        os.environ.setdefault("NODEVICE_SELECT", "1")
