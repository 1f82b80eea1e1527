"""They find plans and cuts, and never supply a bound."""
