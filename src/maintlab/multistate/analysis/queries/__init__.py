"""Exact answers to questions about one asset: sequences of states, its state given readings, and its life."""

from maintlab.multistate.analysis.queries.answer import Answer, query

__all__ = ["Answer", "query"]
