"""What a file of settings holds."""

import contextlib
import json
import pathlib
from collections.abc import Mapping
from typing import Any

from . import _native
from ._arrays import is_path


def stored_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those in the file `settings`, by keyword. The native half applies them, and says what is wrong with a file."""
    path = options.get("settings")
    if is_path(path):
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            flags = json.loads(_native.result_info(path) or pathlib.Path(path).read_bytes())["settings"]
            return {name.replace("-", "_"): value for name, value in flags.items()}
    return {}
