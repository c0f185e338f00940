"""Remaining life from the training units that a history resembles."""
