"""What architectures are built from: PI loops, allocations and networks."""
