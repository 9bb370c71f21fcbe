"""One listener for each protocol that devices speak."""
