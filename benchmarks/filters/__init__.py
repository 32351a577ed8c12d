"""The filters against simulated truths, and against each other."""
