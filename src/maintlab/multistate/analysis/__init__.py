"""Questions about a study under given policies."""
