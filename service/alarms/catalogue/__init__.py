"""Every alarm: what it says, how urgent it is, how long it waits, and which causes account for it."""

from service.alarms.catalogue import box, leaks, link, model, pumping, quality, zones

_ALARMS = (*zones.ALARMS, *pumping.ALARMS, *link.ALARMS, *box.ALARMS, *model.ALARMS, *leaks.ALARMS, *quality.ALARMS)
CATALOGUE = {definition.code: definition for definition in _ALARMS}
