"""From a pair to a checked result: choosing a method, calling it, and recording the call."""
