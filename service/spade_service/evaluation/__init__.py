"""How well detection does on a file: replay, scores and the choice of a threshold."""
