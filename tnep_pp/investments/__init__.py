"""What is on offer, at what price, and the bounds that follow from it."""
