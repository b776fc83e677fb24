"""What every layer uses: errors, types, checks on arguments, and progress bars."""
