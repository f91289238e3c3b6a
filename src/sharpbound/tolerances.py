"""Every number that decides a verdict, a bound or `attained`. A method's steering numbers are in its own files.

"Terms" are the absolute values of the summands that make up a number, added up. "Scaled" means in the units of the
scaled task, where variables and functions are of size about 1.
"""

# Rounding
EPSILON = 2.0**-53  # the relative error of one rounding
ROUNDING = 1e-15  # of a short sum of products, relative to its terms: about ten roundings
ROOT_BITS = 400  # of a square root that is kept as a fraction: far beyond any cancellation in real data
ROOT_NOISE_BITS = 360  # a difference this many bits below its terms is the error of such a root, and counts as 0

# Whether a point lies on a boundary
TIE = 1e-14  # a scaled comparison within this share of its terms is a tie; above the rounding of a hundred terms
CLOSE_CALL = 1e-13  # a comparison within this share of its terms is decided in fractions; well above TIE
SEPARATION = 2e-13  # how far apart boundaries are moved that fractions tell apart and floats do not; above CLOSE_CALL
MOVED = 2e-12  # of the objective's size: what such a move is charged at, ten times SEPARATION
AMPLIFIED = 1e-12  # rounding past this share of what is left of a constraint is added to it as slack: 100 times TIE

# The second check. Its allowances are wide, for it looks for faults and must never reject a true bound.
CHECK_VALUE = 1e-9  # how far a Lagrangian may dip below the bound, relative to the bound and the objective's size
CHECK_TERMS = 1e-11  # and beyond that, relative to its own terms: a thousand times what the safe end allows for
CHECK_OFF_SUPPORT = 1e-4  # for a probe that meets an equation only to rounding, and may be the root of that away

# The reached end
ROWS = 1e-13  # the violation allowed in a scaled row, relative to its terms; it is charged at the multiplier
LINE_ROWS = 2e-14  # the same in one variable, where Newton's method gets closer and degenerate moments need it
SUPPORT = 1e-13  # the same in the support, where there is no multiplier to charge it with
ACTIVE = 1e-7  # a constraint this near 0 at an atom bears on its distance from the support: about the root of SUPPORT
REGULAR = 1e-11  # a distance that is only rounding: below the margin by which atoms keep inside an open event
MASS = 1e-9  # how far proposed weights may be from summing to 1; they are then scaled, and checked as scaled
FLOOR = 1e-4  # the size of a row that has no constant, even when all its terms vanish
USER_ROWS = 1e-8  # the violation allowed in the user's units, where rounding an atom can cost more; the contract's
EXACT_VALUE = 1e-11  # a value whose rounding may be more than this share of it is taken again in fractions
BEATEN = 1e-9  # a distribution that passes the safe end by more than this share of it shows a fault
SNAP = 1e-12  # scaled: an atom this near a short decimal or a boundary is tried there first

# Shadow prices
PRICED_GAP = 1e-5  # the relative gap up to which multipliers are prices: their error is about its square root
