"""How a node is doing: its alarms, and its forecasts beside what was measured.

A running node checks how far its data reaches (`freshness`) and records those times in its store
(`observed`). Whoever asks later, such as `status` or the HTTP API, compares them with the clock.
So a node that has frozen still raises alarms. `concerns` puts alarms and warnings in one order of
importance for agents and the coordinator alike.

`timeline` picks the newest forecast for each interval out of the stored issues, and scores it.
"""
