"""Lifetime laws, shared by every model."""

from maintlab.laws.families import FAMILIES, Family
from maintlab.laws.law import Law

__all__ = ["FAMILIES", "Family", "Law"]
