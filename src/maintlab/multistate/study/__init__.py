"""From a study file to a validated, immutable model."""

from maintlab.multistate.study.study import Study, StudySource, load_study, once_per_study, parsed

__all__ = ["Study", "StudySource", "load_study", "once_per_study", "parsed"]
