"""All that concerns dates and times is here, from a cell to the problem's axis of time.

1. `formats` knows the ways to write a date, a time of day and a zone.
2. `stamps` parses a column of such cells into `Stamps`: days, and seconds since midnight.
3. `times` finds the columns that give a table's `Times`, as stamps or as elapsed times. `zones`
   adds the zone that a column or the preamble states.
4. `timeline` puts several columns of stamps on one axis of seconds. It settles the order of day
   and month, midnights, zones and summer time.
5. `clock` counts those seconds from the problem's start, in the problem's unit. With `order`,
   it tells the user of times that go back.
"""
