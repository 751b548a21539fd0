"""Reading tables as people save them; writing and loading results."""
