"""Dynamic programming over points whose components have few links, and perhaps a total."""
