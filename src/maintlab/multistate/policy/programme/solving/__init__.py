"""The best use of one budget: its prices, the rule that they give, and the futures under that rule."""
