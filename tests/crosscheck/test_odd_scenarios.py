from crosscheck.pairs import assert_lawful, each_scenario


@each_scenario(parity=1)
def test_the_scenario_is_refused_by_name_or_obeys_the_laws(number):
    assert_lawful(number)
