"""The float64 reference filters, and the interface that every estimator offers."""
