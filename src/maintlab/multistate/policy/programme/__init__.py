"""Spending a budget: which assets get which work, in which year."""
