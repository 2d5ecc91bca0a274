"""What the three services and their clients share."""
