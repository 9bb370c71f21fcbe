"""Everything about Kafka that is not one service's own: connecting, topics, and reading."""
