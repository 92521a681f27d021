"""What an episode is made of: its operating point, its layout, its outage and its physics."""
