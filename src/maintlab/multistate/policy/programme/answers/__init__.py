"""What a solution means to planners and to a board: tables, comparisons and words."""
