"""A study's folder: its manifest, chunks, locks and format."""
