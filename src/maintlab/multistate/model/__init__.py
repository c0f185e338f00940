"""The immutable model of one kind of asset: its conditions, clock, series and measures."""
