"""Life data: from ages at failure and of survivors to a lifetime law, and to the age at which to replace."""
