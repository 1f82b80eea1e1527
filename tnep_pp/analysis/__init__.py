"""Questions about a plan, and studies made of many plans."""
