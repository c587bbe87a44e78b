"""The mock radio's signal processing, on complex baseband samples."""
