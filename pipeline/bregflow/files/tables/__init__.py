"""Delimited text as people save it: cells, dialects, headers, numbers and times."""
