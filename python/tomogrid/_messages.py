"""Where the native half's notes and warnings go."""

import inspect
import logging
import os
import sys
import warnings


class ScanWarning(UserWarning):
    """Something that may harm the result. The report holds these too."""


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
