"""Notices when a fleet changes and corrects its plan, run after run (Rozas 2014, section 5.5.2).

`inspections` and `logs` each present their records as a `WatchedFleet` and their policies as a `Planner`. All else is
shared.
"""
