"""What is being minimised: the public terms, and the nodes that evaluate them."""
