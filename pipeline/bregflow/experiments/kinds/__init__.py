"""The kinds of experiment. `specs.KINDS` lists them."""
