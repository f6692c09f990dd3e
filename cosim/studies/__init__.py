"""What the commands do: each study composes runs and returns a result object."""
