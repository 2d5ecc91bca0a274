"""Put a design's values into a solver's input files, changing no other byte."""

from crashworthy_gateway.decks.deck import Deck

__all__ = ["Deck"]
