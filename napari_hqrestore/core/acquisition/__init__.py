"""What the instrument did to the data: `survey` finds it, and `Findings` mends and reports it."""
