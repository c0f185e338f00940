"""From a study file to a validated, immutable model."""

from maintlab.multistate.study.study import Study, StudySource, load_study

__all__ = ["Study", "StudySource", "load_study"]
