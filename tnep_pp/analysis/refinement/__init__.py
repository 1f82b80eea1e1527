"""`refine`: choose the hours to plan on by testing plans on all of them."""
