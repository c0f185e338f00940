"""Models of how an indicator moves until failure."""
