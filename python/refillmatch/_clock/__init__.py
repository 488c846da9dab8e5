"""Times, zones and calendars."""
