"""Units ranked by their risk of failing, and how well that would have worked."""
