"""Drafts a first study from a table of inspection records: `examining` reads it, and `modelling` chooses a model."""

from maintlab.workflows.draft.draft import Draft, init

__all__ = ["Draft", "init"]
