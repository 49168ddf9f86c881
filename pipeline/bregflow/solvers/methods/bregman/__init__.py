"""The Bregman and linearized Bregman methods, as their papers give them."""
