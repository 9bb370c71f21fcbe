"""What the tests share: made-up signals, real servers to run against, and ways to drive them."""
