"""The code behind `read_basin`, with one file a format."""
