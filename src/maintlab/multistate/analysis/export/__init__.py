"""A small study in the terms of other tools: a two-slice Bayesian network, or polynomials."""

from maintlab.multistate.analysis.export.result import Export, export

__all__ = ["Export", "export"]
