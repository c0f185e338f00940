"""What each screen shows, and what it may change."""
