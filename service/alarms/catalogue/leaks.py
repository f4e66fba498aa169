"""The alarms of leak detection."""

from service.alarms.definition import Definition, Priority

ALARMS = (
    Definition(
        code="burst",
        priority=Priority.MEDIUM,
        happened="A burst ({subject}) is losing about {amount} in {district}: search {length} of main around {part}.",
        action="Ask whether water is being drawn there, and if not, send a crew to its search area.",
    ),
    Definition(
        code="unexplained_draw",
        priority=Priority.MEDIUM,
        happened="About {amount} more than usual is being drawn in {subject}.",
        action="Ask whether a hydrant is open or a tank is being filled. If it goes on, it is reported as a burst.",
    ),
    Definition(
        code="growing_leak",
        priority=Priority.LOW,
        happened="A growing leak ({subject}) loses {amount} in {district}: search {length} of main around {part}.",
        action="Plan a survey of its search area, which narrows as it grows.",
    ),
    Definition(
        code="valve_position",
        priority=Priority.LOW,
        happened="A valve at or near {part} in {district} seems not to be as the network file has it.",
        action="Check the valves there. Put it back, or correct the file.",
    ),
)
