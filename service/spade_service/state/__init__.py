"""Snapshots of a shard, where they are kept, and the memory budget."""
