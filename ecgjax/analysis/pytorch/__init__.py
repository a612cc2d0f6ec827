"""A PyTorch module under analysis. Only this folder imports torch, and only `analyze_torch` imports this folder."""
