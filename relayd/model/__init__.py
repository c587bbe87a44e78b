"""Networks, rates, baselines and geometry, in linear SNRs."""
