"""Speed and memory, with the peer measured in the same run. `make bench` runs them all."""
