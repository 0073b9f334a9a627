"""Campaign, model and table files in; controllers and samples out."""
