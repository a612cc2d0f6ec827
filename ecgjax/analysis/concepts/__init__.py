"""Which clinical concepts each layer holds, and whether the decision rests on them."""
