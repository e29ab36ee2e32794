"""What stored energy is worth to both plans, in units of the dearest power. They must agree on it."""

RESERVE = 0.5  # of each unit that the reserve for the forecast errors lacks, in each slot
FINAL = 10.0  # of each unit that the final charge lacks
WEAR, LEFT_OVER = 5e-4, 1e-2  # among equal plans: no needless cycling, and some worth in what is left
RESERVED_SLOTS = 2  # the errors of so many slots fit between the planned charge and soc_min
