"""From the logs of a few real units to their models, a fleet and a campaign."""
