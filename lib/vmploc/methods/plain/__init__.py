"""Running a method that is plain Python: a class with an object for each radio, or a function.

`solver` starts either. For a class, `briefing` tells each radio its share, `calls` has them talk, and
`answers` checks what they say. In the simulator, `rounds`, the `air` carries the messages. With `processes`,
each radio has a `station` that sends real `frames`. In a log, `lives` keeps the objects from time to time.
"""
