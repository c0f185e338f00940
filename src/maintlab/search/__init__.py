"""The parallel map, Pareto fronts and the genetic search. Only the first is imported here, as it costs nothing."""

from maintlab.search.checkpoint import Checkpoint
from maintlab.search.parallel import parallel_map, showing_progress, using_scheduler, worker_count

__all__ = ["Checkpoint", "parallel_map", "showing_progress", "using_scheduler", "worker_count"]
