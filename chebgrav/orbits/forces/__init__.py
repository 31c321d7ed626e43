"""The forces beside the central field, one to a file."""
