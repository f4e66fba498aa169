import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.alarms.definition import Condition, Definition, Priority
from service.alarms.engine import RESTART_HOLD, AlarmEngine, Instant

DEFINITIONS = {
    definition.code: definition
    for definition in (
        Definition("link", Priority.HIGH, "No link.", "Mend it.", on_delay=30, off_delay=10, station_wide=True),
        Definition("meter", Priority.LOW, "{subject} is blind.", "Look.", on_delay=5, explained_by=("link",)),
        Definition("low", Priority.MEDIUM, "{subject} has {m} m.", "Raise it.", 20, 10, 1.0, None, ("link", "meter")),
    )
}
LINK, METER = Condition("link", "plc"), Condition("meter", "east")


def low(metres, zone="east"):
    return Condition("low", zone, {"m": metres}, excess=20 - metres)


class Panel:
    def __init__(self, wall=1000.0):
        self.engine, self.now, self.events = AlarmEngine(DEFINITIONS), Instant(wall, 0.0), []

    def run(self, seconds, *conditions):
        for _ in range(int(seconds)):
            self.now = Instant(self.now.wall + 1, self.now.monotonic + 1)
            self.events += self.engine.update(self.now, conditions)
        return self

    def restarted(self, down_for):
        panel = Panel(self.now.wall + down_for)
        panel.engine.restore(panel.now, json.loads(json.dumps(self.engine.state())))
        return panel

    @property
    def annunciated(self):
        return [alarm.id for alarm in self.engine.alarms if alarm.annunciated]

    @property
    def kinds(self):
        return [event.kind for event in self.events]


def test_an_alarm_rises_only_after_an_unbroken_delay():
    panel = Panel().run(20, low(15)).run(1, low(25)).run(20, low(15))
    assert panel.events == []
    (event,) = panel.run(1, low(15)).events
    assert (event.kind, event.subject, event.message) == ("alarm_raised", "low:east", "east has 15 m. Raise it.")


def test_it_clears_only_beyond_the_deadband_and_after_the_off_delay():
    panel = Panel().run(30, low(15)).run(100, low(20.5)).run(10, low(22)).run(1, low(19)).run(10, low(22))
    assert panel.annunciated == ["low:east"]
    assert panel.run(1, low(22)).kinds == ["alarm_raised", "alarm_cleared"]
    assert panel.run(100, low(20.5)).annunciated == []


def test_a_cleared_alarm_is_listed_until_somebody_has_seen_it():
    panel = Panel().run(30, low(15)).run(30)
    (alarm,) = panel.engine.alarms
    assert not alarm.active and alarm.awaits_acknowledgement
    (event,) = panel.engine.acknowledge(panel.now, "low:east", "sato")
    assert (event.actor, event.before, event.after) == ("sato", "unacknowledged", "acknowledged")
    assert panel.engine.alarms == []
    with pytest.raises(KeyError):
        panel.engine.acknowledge(panel.now, "low:east", "sato")


def test_a_recurrence_needs_a_new_acknowledgement():
    panel = Panel().run(30, low(15))
    panel.engine.acknowledge(panel.now, "low:east", "sato")
    assert panel.engine.acknowledge(panel.now, "low:east", "suzuki") == []
    (alarm,) = panel.run(30).run(30, low(15)).engine.alarms
    assert alarm.awaits_acknowledgement


def test_one_cause_gives_one_alarm_though_its_effects_have_shorter_delays():
    panel = Panel().run(100, METER, low(15), low(15, "west"), LINK).run(12, METER).run(50)
    assert [(event.kind, event.subject) for event in panel.events] == [
        ("alarm_raised", "link:plc"),
        ("alarm_cleared", "link:plc"),
    ]


def test_a_cause_in_one_zone_does_not_hide_an_alarm_in_another():
    assert Panel().run(30, METER, low(15), low(15, "west")).annunciated == ["low:west", "meter:east"]


def test_an_earlier_alarm_keeps_its_acknowledgement_through_a_lost_link():
    panel = Panel().run(30, low(15))
    panel.engine.acknowledge(panel.now, "low:east", "sato")
    assert panel.run(100, LINK).annunciated == ["link:plc"]
    assert panel.run(30, low(15)).annunciated == ["low:east"]
    assert panel.engine.alarms[0].acknowledged_by == "sato"


def test_a_shelved_alarm_is_silent_while_it_chatters_and_returns_by_itself():
    panel = Panel().run(30, low(15))
    panel.engine.shelve(panel.now, "low:east", "sato", 200, "flushing")
    panel.events.clear()
    assert panel.run(50).run(50, low(15)).run(50).run(49, low(15)).events == []
    assert panel.run(1, low(15)).kinds == ["alarm_raised"]
    assert panel.annunciated == ["low:east"]


def test_wall_clock_steps_change_no_delay_and_no_shelving():
    panel = Panel().run(30, low(15))
    panel.engine.shelve(panel.now, "low:east", "sato", 100, "")
    panel.now = Instant(panel.now.wall + 86400, panel.now.monotonic)
    assert panel.run(20, low(15), LINK).annunciated == []
    panel.now = Instant(0.0, panel.now.monotonic)
    assert panel.run(80, low(15)).annunciated == ["low:east"]


@pytest.mark.parametrize(("down_for", "left"), [(400, 200), (-86400, 600)])
def test_acknowledgement_and_shelving_survive_a_restart(down_for, left):
    panel = Panel().run(30, low(15), low(15, "west"))
    panel.engine.acknowledge(panel.now, "low:east", "sato")
    panel.engine.shelve(panel.now, "low:west", "sato", 600, "flushing")
    panel = panel.restarted(down_for).run(60).run(left - 61, low(15), low(15, "west"))
    assert panel.events == []
    assert [(alarm.id, alarm.acknowledged_by) for alarm in panel.engine.alarms if alarm.annunciated] == [
        ("low:east", "sato")
    ]
    assert len(panel.run(1, low(15), low(15, "west")).annunciated) == 2


def test_a_restored_alarm_whose_cause_has_gone_clears():
    assert Panel().run(40, LINK).restarted(5).run(RESTART_HOLD).kinds == ["alarm_cleared"]


@given(st.lists(st.tuples(st.integers(1, 40), st.booleans(), st.booleans(), st.floats(15, 25)), max_size=12))
def test_whatever_happens_each_alarm_rises_and_clears_in_turn_and_all_end_clear(spells):
    panel = Panel()
    for seconds, link, meter, metres in spells:
        panel.run(seconds, *[LINK] * link, *[METER] * meter, low(metres))
    assert panel.run(100).annunciated == []
    for name in ("link:plc", "meter:east", "low:east"):
        kinds = [event.kind for event in panel.events if event.subject == name]
        assert kinds == ["alarm_raised", "alarm_cleared"] * (len(kinds) // 2)
