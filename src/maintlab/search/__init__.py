"""The parallel map, Pareto fronts and the genetic search. Only the first is imported here, as it costs nothing."""

from typing import TYPE_CHECKING

from maintlab.core.lazy import lazy_names

if TYPE_CHECKING:
    from maintlab.search.checkpoint import Checkpoint as Checkpoint
    from maintlab.search.parallel import parallel_map as parallel_map
    from maintlab.search.parallel import showing_progress as showing_progress
    from maintlab.search.parallel import using_scheduler as using_scheduler
    from maintlab.search.parallel import worker_count as worker_count
else:
    __all__, __getattr__ = lazy_names(__name__)
