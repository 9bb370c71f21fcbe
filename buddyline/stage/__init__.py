"""A stage is a pure function of one wearer's stream. This package is what its runners share."""
