"""A study's field records: reading them, their likelihood, fitting, and what they say of each asset."""
