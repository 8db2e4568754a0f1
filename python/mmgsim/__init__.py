"""Multi-microgrid co-simulation. This package drives the `mmgsim` command, which comes with it.

>>> import mmgsim
>>> result = mmgsim.run(mmgsim.init("winter"), control="admm")
>>> result.summary["total_cost"], result.table("devices")
"""

from importlib.metadata import version

from . import events
from ._api import check, compare, flow, hosting, init, report, run
from ._choices import Control, Foresight
from ._command import Error, InputError, RunError
from ._forecasting import Forecaster
from ._observation import Controller, Device, Measurement, Observation, SetPoints
from ._planning import Coordinator, Limit, OutOfRounds, PlannedFlow, Planning, Proposal
from ._results import Comparison, Flow, Result
from ._service import serve, serve_coordinator, serve_forecaster
from ._sweep import Sweep, sweep

__version__ = version("mmgsim")
__all__ = [
    "Comparison",
    "Control",
    "Controller",
    "Coordinator",
    "Device",
    "Error",
    "Flow",
    "Forecaster",
    "Foresight",
    "InputError",
    "Limit",
    "Measurement",
    "Observation",
    "OutOfRounds",
    "PlannedFlow",
    "Planning",
    "Proposal",
    "Result",
    "RunError",
    "SetPoints",
    "Sweep",
    "check",
    "compare",
    "events",
    "flow",
    "hosting",
    "init",
    "report",
    "run",
    "serve",
    "serve_coordinator",
    "serve_forecaster",
    "sweep",
]
