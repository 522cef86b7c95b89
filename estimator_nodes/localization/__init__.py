"""Motion models, filters, and the localizer that drives a filter."""
