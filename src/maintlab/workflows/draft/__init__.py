"""Drafts a first study from a table of inspection records: `columns`, then `scale`, `work`, `timing` and `wear`."""

from maintlab.workflows.draft.draft import Draft, init

__all__ = ["Draft", "init"]
