"""What every layer shares: errors, option checks, files, versioned storage, results and kernel settings."""
