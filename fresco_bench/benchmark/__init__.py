"""Methods on pairs with known truth: one run, many in a sweep, their report, and validation on a user's pair."""
