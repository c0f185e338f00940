"""The search among the policies that a study's `optimize` section describes."""
