"""Names that are independent given a tree of factors: their exact laws, and draws of who fails."""
