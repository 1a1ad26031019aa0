"""Who holds which nodes, and how their results are combined."""
