"""From a study's table of records to each asset's history."""
