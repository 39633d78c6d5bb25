"""CT reconstruction from few or noisy views, on any GPU or on the CPU.

Angles are in radians. Keyword options are the flags of the `tomogrid` command, with underscores; see `Options`.
"""

from . import _messages, _native
from ._messages import DoubtfulResultError, ScanWarning
from ._options import Options, ProjectorOptions
from ._prepared import Prepared, prepare
from ._projection import backproject, linear_operator, phantom, project
from ._projector import Projector
from ._reconstruction import Iterate, devices, find_center, info, reconstruct, reconstruct_to_file
from ._scan import Scan, read_scan

__all__ = [
    "DoubtfulResultError",
    "Iterate",
    "Options",
    "Prepared",
    "Projector",
    "ProjectorOptions",
    "Scan",
    "ScanWarning",
    "backproject",
    "devices",
    "find_center",
    "info",
    "linear_operator",
    "phantom",
    "prepare",
    "project",
    "read_scan",
    "reconstruct",
    "reconstruct_to_file",
]
__version__: str = _native.VERSION

_messages.quieten_mesa()
