from ecgjax.formatting import number, percent


def test_a_zero_has_no_sign_and_a_missing_value_no_digits():
    assert (number(-0.004, ".2f"), number(-0.006, ".2f"), percent(-1e-5)) == ("0.00", "-0.01", "0.0%")
    assert (number(None), percent(float("nan")), number(1200, ",")) == ("n/a", "n/a", "1,200")
