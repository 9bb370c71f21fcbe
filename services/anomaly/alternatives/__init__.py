"""The diver report's methods, each on its own, for `analyze --method anomaly=NAME`."""

from .published import hot_sax_alone, rule_density_alone

METHODS = {"hot_sax": hot_sax_alone, "sequitur": rule_density_alone}
