"""Many runs from one command: `suite` expands them, `plan` keys them, `dispatch` runs them, `store` keeps them.

Nothing is imported here, because `supervisor` has to start small.
"""
