"""What the families that are sums of terms share: their features, their moves and their text."""
