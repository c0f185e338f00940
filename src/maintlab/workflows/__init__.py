"""Jobs that span the model packages."""
