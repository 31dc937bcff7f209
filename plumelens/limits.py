"""The largest inputs accepted. They lie well above real use, and are checked before the memory is spent."""

IMAGE_PIXELS = 250_000_000
TABLE_BYTES = 2_000_000_000  # of text, or of a workbook once unpacked
TABLE_COLUMNS = 2_000
SETTINGS_BYTES = 5_000_000
SETTINGS_DEPTH = 20
SETTINGS_VALUES = 100_000  # with aliases counted each time they are used
