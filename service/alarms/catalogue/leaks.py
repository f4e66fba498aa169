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
        action=(
            "Ask whether a hydrant is open or a tank is being filled. If the draw goes on, Farpoint will report it "
            "as a burst."
        ),
    ),
    Definition(
        code="growing_leak",
        priority=Priority.LOW,
        happened="A growing leak ({subject}) loses {amount} in {district}: search {length} of main around {part}.",
        action="Plan a survey of the leak's search area. The area narrows as the leak grows.",
    ),
    Definition(
        code="valve_position",
        priority=Priority.LOW,
        happened="A valve at or near {part} in {district} seems not to be in the position that the network file gives.",
        action="Check the valves there. Return the valve to its usual position, or correct the network file.",
    ),
)
