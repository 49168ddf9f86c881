"""Basis pursuit solved exactly, with nothing to tune: min Σ wⱼ|xⱼ| subject to Ax = b.

Early stages run in single precision and only guess. x and y are always finished in double precision.

- `compiled` takes a real array: a greedy start for a sparse solution, and the simplex method for any other.
  What it cannot certify goes on to the rest.
- `starts` settle problems inside the transition, and otherwise give up early: matching pursuit for many
  right-hand sides, and orthogonal approximate message passing for orthonormal rows.
- `linearized_bregman` runs L-BFGS on the dual, in rounds. α starts near ‖x‖∞, where the support shows
  soonest. Centring the quadratic term on x between rounds makes the limit exact for any α.
- A sparse solution is then least squares on that support, with the columns that the residual points to, and
  `dual_search` finds its dual vector.
- `finishes` take any other: pivots for real data, which end at a vertex whatever the ties, and an
  interior-point method for complex data.
- `halpern` is for orthonormal rows with a loose tolerance or too many to factorize, and `elimination` for
  independent columns.
"""
