"""The code behind `read_table`, and the writing of CSV."""
