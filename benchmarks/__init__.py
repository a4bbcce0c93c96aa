"""Speed and accuracy, each measured against a peer or a known truth."""
