"""Finds a controller. `process` builds the matrices and `criterion` the costs; `improvement` searches, through
`backup`; and `limits` puts prices on the limits."""
