"""The worker pool, and the progress and crash record of each worker."""
