"""The outer loops, which alternate between a master and a primal solver."""
