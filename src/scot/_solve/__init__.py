"""Check the input, choose the parts and run them."""
