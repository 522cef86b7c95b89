"""What the navigator can be told to do. Each task is a generator of decisions, and all pass the safety gate."""
