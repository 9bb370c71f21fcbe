"""The metrics that every stage's runner exports."""

from prometheus_client import Counter, Gauge, Histogram

CONSUMED = Counter("buddyline_consumed_messages", "Input messages read.")
PRODUCED = Counter("buddyline_produced_messages", "Output messages that Kafka has confirmed.")
DROPPED = Counter("buddyline_dropped_messages", "Input messages passed over.", ["reason"])
DEAD_LETTERS = Counter("buddyline_dead_letters", "Inputs and stage errors sent to dead-letters.")
LAG = Gauge("buddyline_lag_messages", "Input messages that wait in Kafka.", ["lane"])
WEARERS = Gauge("buddyline_wearers", "Wearers whose live state this instance holds.")
LATENCY = Histogram(
    "buddyline_latency_seconds",
    "From the gateway's receipt of a live frame to the delivery of a result.",
    buckets=(0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 10, 30, 120),
)
MODEL_CALLS = Counter("buddyline_model_requests", "Requests to models.", ["model", "outcome"])
SNAPSHOTS = Counter("buddyline_snapshots", "Attempts to save a partition.", ["outcome"])
