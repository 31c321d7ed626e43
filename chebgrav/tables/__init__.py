"""Tables of Chebyshev cells: plan, build, evaluate and store them."""
