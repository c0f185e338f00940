"""The pages of results that come from a study."""
