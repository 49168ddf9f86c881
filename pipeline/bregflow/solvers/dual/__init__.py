"""The smooth dual problem that linearized Bregman and its descendants climb."""
