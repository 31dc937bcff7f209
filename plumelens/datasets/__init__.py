"""Files to arrays and tables, and simulators that write such files."""
