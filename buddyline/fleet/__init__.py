"""The Faust runner: drives a stage for a whole fleet, from Kafka, with snapshots in Redis."""
