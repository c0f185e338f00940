"""From a table to screened sensor histories."""
