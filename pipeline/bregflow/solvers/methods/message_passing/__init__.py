"""Methods that denoise entry by entry, and correct for the echo of their own last estimate."""
