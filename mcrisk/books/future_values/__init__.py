"""What a book's trades are worth on future dates, on the paths of the cross-asset model."""
