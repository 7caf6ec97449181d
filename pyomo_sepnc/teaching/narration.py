"""The standing text of an explanation: what each step and each method does."""

TERMS = (
    "A model is separable if its objective and constraints are sums of terms, each a function of one variable. Each "
    "term can then be studied, and approximated, by itself."
)
FACTORED = (
    "This model is not separable as written, so it is factored first: each inner expression gets a variable of its "
    "own, and a product u·v is ((u + v)² − (u − v)²)/4."
)
SHAPES = (
    "A term is easy if it bends the right way: convex where it is minimised or held down by a ≤ constraint, concave "
    "in the opposite case. A linear program handles easy terms by itself. Every other stretch can hide a local "
    "optimum, and needs a search. The shaded ranges are proven, not sampled."
)
INDEX = (
    "The index is the share of a term's curvature that is convex: 1 for a convex term, 0 for a concave one. The "
    "deviation is its distance from the easy shape."
)
GRID = (
    "Each variable gets breakpoints, and between them each term is replaced by something simpler. What stands for a "
    "term is proven to lie within the grey band. More breakpoints narrow the band, and make the model larger."
)
TABLEAUX = (
    "The simplex method enters the column with the most negative cost, with one restriction: the positive weights of a "
    "variable must stay neighbours. A column that would improve the objective but break this rule is barred. It is "
    "shaded grey and starred, and the pivot is boxed. The columns s are slacks. In a row whose right-hand side is 0, "
    "the pivot may be negative, since the point does not move."
)
PHASE_ONE = "The first point is not feasible, so phase 1 drives the artificial variables a to zero."
GLOBAL = (
    "The global method keeps two numbers: the best feasible point so far, and a proven bound that no point can beat. "
    "It narrows the ranges until the two meet."
)

_WEIGHTS = (
    "Each variable is written as a mean of its breakpoints with weights λ, and each term f as the same mean of its "
    "values there. That is a point on the pieces only if at most two neighbouring weights are positive."
)
FORMULATIONS = {
    "rber": f"{_WEIGHTS} The linear program does not say so: restricted basis entry sees to it while it pivots.",
    "sos2": f"{_WEIGHTS} An SOS2 set tells the solver so, for each variable whose terms are not all easy.",
    "delta": f"{_WEIGHTS} Where a term is not easy, one binary δ for each cell picks the two.",
    "logarithmic": f"{_WEIGHTS} Where a term is not easy, log₂ n binaries spell the number of one of n cells.",
    "incremental": (
        "Each variable starts at its first breakpoint and fills one cell after the other. Where a term is not easy, "
        "binaries let a cell start only when the one before it is full."
    ),
    "absolute": (
        "Each polyline is its first line plus one absolute term for each change of slope (Li and Yu). Only the kinks "
        "that bend the wrong way need a binary."
    ),
    "quadratic": (
        "Each term follows a parabola through three breakpoints (Chikhaoui et al.). A binary picks the piece, and t "
        "is the position on it."
    ),
    "kkt": (
        "Each concave term is replaced by the best mean of its samples (Sinha et al.). That is a small LP inside the "
        "model, which is written as its optimality conditions, with binaries for complementary slackness."
    ),
    "reverse_convex": (
        "The model is rewritten with a linear cost, concave inequalities and linear equalities (Bunin). Its minimum "
        "is found by enumerating which constraints are active."
    ),
}
ROUNDS = {
    "absolute": "Each round adds breakpoints around the last solution, until the error there is small.",
    "kkt": "Each round solves the model for a bound, and adds its solution to the samples, until the bound is met.",
    "global": "Each round solves a MILP for a bound, and adds breakpoints where its solution is off the curve.",
}
