"""What a network uses, in a cardiologist's words: change one property of its input, and see what its decision loses."""
