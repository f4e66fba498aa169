from controllers.sensors.trust import TRANSITIONS, Sign, Standing


def reachable(start, signs):
    found = {start}
    for _ in Standing:
        found |= {after for before in found for sign, after in TRANSITIONS[before].items() if sign in signs}
    return found


def test_a_sensor_can_get_back_to_answering_from_anywhere():
    assert all(Standing.ANSWERS in reachable(start, set(Sign)) for start in Standing)


def test_only_an_answer_makes_a_new_or_distrusted_sensor_trusted():
    for start in (Standing.UNPROVEN, Standing.DEAF, Standing.READS_HIGH):
        assert Standing.ANSWERS not in reachable(start, set(Sign) - {Sign.ANSWERED})


def test_straying_is_never_enough_for_distrust():
    assert {each.trust for each in reachable(Standing.ANSWERS, {Sign.STRAYED, Sign.ANSWERED})} == {"answers", "doubted"}


def test_one_answer_does_not_clear_a_deaf_sensor_and_none_clears_one_that_reads_high():
    assert TRANSITIONS[Standing.DEAF][Sign.ANSWERED].trust == "unproven"
    assert reachable(Standing.READS_HIGH, {Sign.ANSWERED}) == {Standing.READS_HIGH}
