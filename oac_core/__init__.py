"""Digital over-the-air computation: K radios send at once, and the receiver reads a function off the sum."""

__version__ = "1.0.0"
