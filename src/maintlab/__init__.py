"""maintlab turns a fleet's records into a maintenance plan.

The names in `__all__` are the public API; everything else may change. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maintlab import repairs as repairs
    from maintlab import rul as rul
    from maintlab.core.errors import InputError as InputError
    from maintlab.drift import Detector as Detector
    from maintlab.drift import detect_changes as detect_changes
    from maintlab.examples import example as example
    from maintlab.multistate.analysis.calibration import calibrate as calibrate
    from maintlab.multistate.analysis.checking import check as check
    from maintlab.multistate.analysis.evaluation import evaluate as evaluate
    from maintlab.multistate.analysis.export import export as export
    from maintlab.multistate.analysis.queries import query as query
    from maintlab.multistate.analysis.scenarios import compare as compare
    from maintlab.multistate.analysis.sensitivity import sensitivity as sensitivity
    from maintlab.multistate.inference.fitting import fit as fit
    from maintlab.multistate.inference.worklist import worklist as worklist
    from maintlab.multistate.policy.search.optimization import optimize as optimize
    from maintlab.multistate.simulation.records import simulate as simulate
    from maintlab.multistate.study import Study as Study
    from maintlab.multistate.study import load_study as load_study
    from maintlab.search import using_scheduler as using_scheduler
    from maintlab.tables import ReadOptions as ReadOptions
    from maintlab.workflows.draft import init as init
    from maintlab.workflows.plan.planning import plan as plan
    from maintlab.workflows.watch.inspections.studies import watch as watch

_MODULES = {
    "Detector": "drift",
    "InputError": "core.errors",
    "ReadOptions": "tables",
    "Study": "multistate.study",
    "calibrate": "multistate.analysis.calibration",
    "check": "multistate.analysis.checking",
    "compare": "multistate.analysis.scenarios",
    "detect_changes": "drift",
    "evaluate": "multistate.analysis.evaluation",
    "example": "examples",
    "export": "multistate.analysis.export",
    "fit": "multistate.inference.fitting",
    "init": "workflows.draft",
    "load_study": "multistate.study",
    "optimize": "multistate.policy.search.optimization",
    "plan": "workflows.plan.planning",
    "query": "multistate.analysis.queries",
    "sensitivity": "multistate.analysis.sensitivity",
    "simulate": "multistate.simulation.records",
    "using_scheduler": "search",
    "watch": "workflows.watch.inspections.studies",
    "worklist": "multistate.inference.worklist",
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
