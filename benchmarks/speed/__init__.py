"""Speed beside the peers, as ratios taken in one run on one core."""
