"""Pictures of sweeps, calibrations and worst cases.

They need matplotlib: pip install "wdro-compile[plot]". Each draws on the axes that it is given,
or on new ones, and returns them.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError('plots need matplotlib: pip install "wdro-compile[plot]"') from error

from wdro_compile.plots.radius import calibration, decisions
from wdro_compile.plots.transport import worst_case

__all__ = ["calibration", "decisions", "worst_case"]
