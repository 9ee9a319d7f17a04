"""The Spade service: transactions in, fraud alerts out."""
