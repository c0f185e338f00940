"""Graphical duration models under maintenance: studies, their evaluation, fitting and optimisation."""
