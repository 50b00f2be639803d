"""Stage 1: from series to cepstra. Frequencies here are in cycles per sample."""
