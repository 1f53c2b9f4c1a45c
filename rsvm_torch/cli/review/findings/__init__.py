"""What a review finds: doubtful labels, duplicates, far values, and columns that leak the label."""
