"""What a file of settings holds."""

import json
from collections.abc import Mapping
from typing import Any

from . import _native
from ._arrays import is_path


def stored_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those in the file `settings` that a user chose, by keyword. The native half applies them."""
    path = options.get("settings")
    flags = json.loads(_native.given_settings(path)) if is_path(path) and options.get("preset") is None else {}
    return {name.replace("-", "_"): value for name, value in flags.items()}
