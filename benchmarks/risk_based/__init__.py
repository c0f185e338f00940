"""Risk-based inspection against SARSOP, and on real fleets."""
