"""What a network learned: five questions, a module each, asked of any function that returns named maps."""
