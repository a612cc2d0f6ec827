"""What a network learned: a module for each question, asked of any network that gives logits and named activations."""
