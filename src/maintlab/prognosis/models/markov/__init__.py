"""Hidden Markov and semi-Markov models of wear."""
