"""What is measured and recorded as a run goes."""
