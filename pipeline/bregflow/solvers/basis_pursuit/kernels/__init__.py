"""The compiled inner loops of basis pursuit."""
