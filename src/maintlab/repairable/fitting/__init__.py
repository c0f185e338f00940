"""The likelihood of a failure log, its maximum, and the comparison of models."""
