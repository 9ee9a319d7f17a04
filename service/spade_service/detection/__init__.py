"""From transactions to alerts, with no Kafka in it."""
