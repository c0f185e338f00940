"""maintlab turns a fleet's records into a maintenance plan.

The names in `__all__` are the public API; everything else may change. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from maintlab.core.lazy import lazy_names

if TYPE_CHECKING:
    from maintlab import life as life
    from maintlab import repairs as repairs
    from maintlab import rul as rul
    from maintlab.core.errors import InputError as InputError
    from maintlab.core.results import Result as Result
    from maintlab.drift import Alarm as Alarm
    from maintlab.drift import Changes as Changes
    from maintlab.drift import Detector as Detector
    from maintlab.drift import detect_changes as detect_changes
    from maintlab.examples import Example as Example
    from maintlab.examples import example as example
    from maintlab.multistate.analysis.calibration import Calibration as Calibration
    from maintlab.multistate.analysis.calibration import calibrate as calibrate
    from maintlab.multistate.analysis.checking import Check as Check
    from maintlab.multistate.analysis.checking import check as check
    from maintlab.multistate.analysis.evaluation import Evaluation as Evaluation
    from maintlab.multistate.analysis.evaluation import evaluate as evaluate
    from maintlab.multistate.analysis.export import export as export
    from maintlab.multistate.analysis.export.result import Export as Export
    from maintlab.multistate.analysis.queries import query as query
    from maintlab.multistate.analysis.queries.answer import Answer as Answer
    from maintlab.multistate.analysis.scenarios import Comparison as Comparison
    from maintlab.multistate.analysis.scenarios import compare as compare
    from maintlab.multistate.analysis.sensitivity import Sensitivity as Sensitivity
    from maintlab.multistate.analysis.sensitivity import sensitivity as sensitivity
    from maintlab.multistate.forecasting.forecast import Forecast as Forecast
    from maintlab.multistate.forecasting.forecast import forecast as forecast
    from maintlab.multistate.forecasting.validation import Validation as Validation
    from maintlab.multistate.forecasting.validation import validate as validate
    from maintlab.multistate.forecasting.worklist import Worklist as Worklist
    from maintlab.multistate.forecasting.worklist import worklist as worklist
    from maintlab.multistate.inference.fitting import Fit as Fit
    from maintlab.multistate.inference.fitting import fit as fit
    from maintlab.multistate.policy.programme.budgeting import programme as programme
    from maintlab.multistate.policy.programme.result import Programme as Programme
    from maintlab.multistate.policy.risk_based.policy import RiskBasedPolicy as RiskBasedPolicy
    from maintlab.multistate.policy.risk_based.result import RiskBased as RiskBased
    from maintlab.multistate.policy.search.optimization import optimize as optimize
    from maintlab.multistate.policy.search.optimum import Optimization as Optimization
    from maintlab.multistate.simulation.records import SimulatedRecords as SimulatedRecords
    from maintlab.multistate.simulation.records import simulate as simulate
    from maintlab.multistate.study import Study as Study
    from maintlab.multistate.study import load_study as load_study
    from maintlab.search import using_scheduler as using_scheduler
    from maintlab.tables import ReadOptions as ReadOptions
    from maintlab.workflows.draft import init as init
    from maintlab.workflows.draft.draft import Draft as Draft
    from maintlab.workflows.plan.planning import Plan as Plan
    from maintlab.workflows.plan.planning import plan as plan
    from maintlab.workflows.preview import Preview as Preview
    from maintlab.workflows.preview import preview as preview
    from maintlab.workflows.watch.inspections.studies import watch as watch
    from maintlab.workflows.watch.result import Watch as Watch

__all__, _load = lazy_names(__name__)


def __getattr__(name: str) -> Any:
    return import_module("importlib.metadata").version(__name__) if name == "__version__" else _load(name)


def __dir__() -> list[str]:
    return list(__all__)
