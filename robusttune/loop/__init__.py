"""The closed loop: any controller on any plant, through a task, and its measures."""
