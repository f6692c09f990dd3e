"""The sample loop: plants, estimators and the coordinator, in worker processes."""
