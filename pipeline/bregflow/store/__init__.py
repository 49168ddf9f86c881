"""Runs in Zarr. docs/store.md describes the format.

A crash at any moment is harmless, given that one key is written atomically and is then listed:

- Creating. The root is the first node, and a folder with anything else in it is never used.
- Extending. A piece of the plan is one key, written only if absent. Whoever loses that race plans again.
- Writing a block. Its version is random, so two writers never mix. The header comes last and is written only
  if absent, and the block counts once that matches its checksum. A version that no header names is ignored.
- Redoing. The other solvers' rows are copied first, one piece of the plan then swaps the blocks, and the old
  ones are deleted last, or by the next run.
- Aggregating. The root stops listing the summary before it is replaced, and lists it again afterwards.
"""
