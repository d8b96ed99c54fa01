"""How it is going: forecasts by delivery, their scores, the age of data, and alarms."""
