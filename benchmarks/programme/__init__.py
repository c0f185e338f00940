"""Works programmes: their speed, and their distance from the best."""
