"""Series from gas analyzers, particle counters and sonic anemometers."""
