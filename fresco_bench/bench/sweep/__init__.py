"""Many runs: planned from a suite, done here or on a cluster, and recorded one by one so that they resume."""
