"""One trial: drawing its instance, solving or proving it, and scoring the answer."""
