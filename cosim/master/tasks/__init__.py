"""What a worker process is given to do."""
