"""From many sensors to a few indicators of health."""
