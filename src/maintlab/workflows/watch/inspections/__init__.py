"""The watch on a study and its inspection records."""
