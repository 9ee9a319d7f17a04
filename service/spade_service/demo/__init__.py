"""The demo: a broker, the service and simulated traffic in one process tree."""
