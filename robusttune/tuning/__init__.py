"""tune, Study, fleet_test, select and plan, which join rules, running, store and evidence."""
