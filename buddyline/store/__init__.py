"""What Buddyline keeps, each format with its version."""
