"""Root finding, optimisation, random draws and batching. Nothing here knows about fish."""
