"""Taking a narrow band out of a wide frame, ahead of the search and the tracker."""
