"""Every tuned number of the run-time checks, with its unit and its reason."""
