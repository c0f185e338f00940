"""Answers, and what the page shows of them: reports, lists of assets, quick trials and programmes."""
