"""Where an end sensor stands, and every transition. `EndChecks` finds the signs, and only this table acts on them."""

from enum import Enum, StrEnum, auto

from controllers.guard import Trust


class Standing(StrEnum):
    """The values are stored."""

    UNPROVEN = "unproven"
    ANSWERS = "answers"
    DOUBTED = "doubted"
    DEAF = "distrusted"  # it does not follow the outlet
    READS_HIGH = "reads_high"

    @property
    def trust(self) -> Trust:
        return Trust.DISTRUSTED if self is Standing.READS_HIGH else Trust(self.value)


class Sign(Enum):
    ANSWERED = auto()  # it followed a move of the outlet
    STRAYED = auto()  # the loss has left the proven curve, or the pressure stays on one side of its target
    CAME_BACK = auto()  # neither is so any longer, and it has ignored no test meanwhile
    IGNORED_TEST = auto()  # it followed neither a step nor the return
    LOST_WHILE_LOW = auto()  # it read well under its target, and then its signal was lost
    READ_UPHILL = auto()  # water would be flowing uphill
    NO_LONGER_HIGH = auto()  # the loss is again at least the usual one
    NEW_DELAY = auto()  # its samples were paired with the wrong moments


# A sign that a row does not list changes nothing. No sign distrusts a sensor for reading low.
TRANSITIONS: dict[Standing, dict[Sign, Standing]] = {
    Standing.UNPROVEN: {
        Sign.ANSWERED: Standing.ANSWERS,
        Sign.IGNORED_TEST: Standing.DEAF,
        Sign.LOST_WHILE_LOW: Standing.DEAF,
        Sign.READ_UPHILL: Standing.READS_HIGH,
    },
    Standing.ANSWERS: {
        Sign.STRAYED: Standing.DOUBTED,
        Sign.READ_UPHILL: Standing.READS_HIGH,
    },
    Standing.DOUBTED: {
        Sign.ANSWERED: Standing.ANSWERS,
        Sign.CAME_BACK: Standing.ANSWERS,
        Sign.IGNORED_TEST: Standing.DEAF,
        Sign.LOST_WHILE_LOW: Standing.DEAF,
        Sign.READ_UPHILL: Standing.READS_HIGH,
    },
    Standing.DEAF: {
        Sign.ANSWERED: Standing.UNPROVEN,  # it must answer twice, since one answer may be a spike
        Sign.NEW_DELAY: Standing.UNPROVEN,
    },
    Standing.READS_HIGH: {
        Sign.NO_LONGER_HIGH: Standing.UNPROVEN,
    },
}
