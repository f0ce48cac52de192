"""Move a fitted result on as new rows arrive."""
