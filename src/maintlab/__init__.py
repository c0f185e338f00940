"""maintlab turns a fleet's records into a maintenance plan.

The names in `__all__` are the public API; everything else may change. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maintlab import repairs as repairs
    from maintlab import rul as rul
    from maintlab.drift import Detector as Detector
    from maintlab.drift import detect_changes as detect_changes
    from maintlab.errors import InputError as InputError
    from maintlab.examples import example as example
    from maintlab.multistate.calibration import calibrate as calibrate
    from maintlab.multistate.checking import check as check
    from maintlab.multistate.derivatives import sensitivity as sensitivity
    from maintlab.multistate.evaluation import evaluate as evaluate
    from maintlab.multistate.export import export as export
    from maintlab.multistate.optimization import optimize as optimize
    from maintlab.multistate.questions import query as query
    from maintlab.multistate.records.fitting import fit as fit
    from maintlab.multistate.records.worklist import worklist as worklist
    from maintlab.multistate.scenarios import compare as compare
    from maintlab.multistate.simulation.records import simulate as simulate
    from maintlab.multistate.study import Study as Study
    from maintlab.multistate.study import load_study as load_study
    from maintlab.search import using_scheduler as using_scheduler
    from maintlab.tables import ReadOptions as ReadOptions
    from maintlab.workflows.drafting import init as init
    from maintlab.workflows.planning import plan as plan
    from maintlab.workflows.watch.studies import watch as watch

_MODULES = {
    "Detector": "drift",
    "InputError": "errors",
    "ReadOptions": "tables",
    "Study": "multistate.study",
    "calibrate": "multistate.calibration",
    "check": "multistate.checking",
    "compare": "multistate.scenarios",
    "detect_changes": "drift",
    "evaluate": "multistate.evaluation",
    "example": "examples",
    "export": "multistate.export",
    "fit": "multistate.records.fitting",
    "init": "workflows.drafting",
    "load_study": "multistate.study",
    "optimize": "multistate.optimization",
    "plan": "workflows.planning",
    "query": "multistate.questions",
    "sensitivity": "multistate.derivatives",
    "simulate": "multistate.simulation.records",
    "using_scheduler": "search",
    "watch": "workflows.watch.studies",
    "worklist": "multistate.records.worklist",
}
_NAMESPACES = ("repairs", "rul")
__all__ = [*_MODULES, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in _NAMESPACES:
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
