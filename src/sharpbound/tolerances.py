"""Every number that decides a verdict, a bound or `attained`. A method's steering numbers are in its own files.

"Terms" are the absolute values of the summands that make up a number, added up. "Scaled" means in the units of the
scaled task, where variables and functions are of size about 1.
"""

# Rounding
EPSILON = 2.0**-53  # the relative error of one rounding
ROUNDING = 1e-15  # of a short sum of products, relative to its terms: about ten roundings
LAST_BITS = 4e-16  # of one or two operations, relative to their terms
CANCELLED = 5e-16  # what is left of two terms that cancel, relative to them
EIGENVALUE = 8e-16  # times the side: the error of an eigenvalue of a matrix with a unit diagonal
TINY = 1e-300  # keeps a quotient or a logarithm finite
ROOT_BITS = 400  # of a square root that is kept as a fraction: far beyond any cancellation in real data
ROOT_NOISE_BITS = 360  # a difference this many bits below its terms is the error of such a root, and counts as 0

# Whether a point lies on a boundary
TIE = 1e-14  # a scaled comparison within this share of its terms is a tie; above the rounding of a hundred terms
CLOSE_CALL = 1e-13  # a comparison within this share of its terms is decided in fractions; well above TIE
SEPARATION = 2e-13  # how far apart boundaries are moved that fractions tell apart and floats do not; above CLOSE_CALL
MOVED = 2e-12  # of the objective's size: what such a move is charged at, ten times SEPARATION
AMPLIFIED = 1e-12  # rounding past this share of what is left of a constraint is added to it as slack: 100 times TIE
AT_A_ROOT = 2e-15  # a value at a breakpoint within this share of its terms is 0: the breakpoint is itself rounded
NEARLY_REAL = 1e-4  # a complex root this near the line may be a multiple real one: the fourth root of rounding
# Functions that agree at a breakpoint to this share of their terms have no jump: a root's error times a slope
CONTINUOUS = 1e-12
# Relative: entries of a matrix that differ by less were rounded apart, as a computed covariance's are
SYMMETRIC = 1e-12
SAME_POINT = 1e-14  # breakpoints this close, relative to their size, are one point that was rounded in two ways
SINGULAR = 4e-16  # times the side: an eigenvalue that is 0 but for the rounding of the entries

# The safe end
DUAL_RESIDUAL = 2e-14  # allowed in a conic program's dual equation, relative to its terms: what Newton's steps reach
PROPORTIONAL = 1e-9  # how far an inverse matrix may be off, as a computed one is; the bound is widened by that much
GRAM = 1e-9  # how far below 0 a Gram matrix's eigenvalue may lie; the program stays a relaxation if it is not convex
# The least share of a Gram matrix's size that a diagonal entry counts for, so that a zero row can pass
GRAM_FLOOR = 1e-4
SMOOTH_GRAM = 1e-13  # how far below 0 a Gram matrix's eigenvalue may lie where a bound rests on convexity itself
# An objective that varies by less than this share of its slope is charged for its breakpoints' rounding
STEEP_OBJECTIVE = 1e-3
# Of the objective's size: the width that methods aim at where a bracket holds 0, so that tiny values keep digits
AROUND_ZERO = 1e-3

# `infeasible` and `unbounded`
CONFLICT = 1e-14  # scaled: the margin by which multipliers must show a conflict, beyond their own rounding
CLEARLY = 1e3  # times its rounding: a mixture of tails that is this far below 0 falls
PLUNGED = 1e5  # scaled: a distribution must reach this far below 0 before the tails are asked whether there is no bound
CANCELLED_GROWTH = 1e-11  # added to each high power along a line of escape, so that its rounding cannot pass for a fall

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
STEEP = 1e3  # a multiplier past this means moments near the edge, where a violation gains its root and not its multiple
BLOWN_UP = 1e4  # a conic multiplier this many times the value shows such a support; ordinary ones stay below 1e3
# Charged where a curved support has no interior: the root of the rounding that an atom may miss it by
NO_INTERIOR = 5e-8
MENDABLE = 1e-13  # the least eigenvalue with which a batch's atoms can still make up any rounding in the conditions
LEVEL_MARGIN = 1.1e-12  # by which a distribution must clear the level of a VaR: beyond any rounding of its weights

# `attained`
ESCAPED = 1e4  # scaled: an atom beyond this, on an unbounded side, may stand for mass at infinity
FAINT = 1e-7  # a mass, or a distance from an open boundary, that is only a conic solver's noise
AS_GOOD = 1e-12  # relative: a distribution without limit atoms that is this near the best one makes the bound attained
# Scaled: a batch's atom this near an open end stands for it; its attained ones keep ten times as far
AT_AN_OPEN_END = 1e-5

# Shadow prices
PRICED_GAP = 1e-5  # the relative gap up to which multipliers are prices: their error is about its square root
