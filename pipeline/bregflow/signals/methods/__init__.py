"""The ways to fill one chunk of one channel."""
