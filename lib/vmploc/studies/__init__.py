"""Monte Carlo studies, and the statistics that summarise them."""
