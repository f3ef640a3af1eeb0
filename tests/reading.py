"""Read the numbers back out of a report."""

import re
from decimal import Decimal

N = r"([-+]?(?:\d+(?:\.\d+)?(?:e[-+]\d+)?|inf))"


def assert_stated(text, pattern, *expected):
    """Each number that the pattern captures is the expected one, rounded to its last digit."""
    found = re.search(pattern, text)
    assert found, text
    for written, number in zip(found.groups(), expected, strict=True):
        if "inf" in written:
            assert float(written) == number, text
        else:
            half_a_step = 0.5 * 10.0 ** Decimal(written).as_tuple().exponent
            assert abs(float(written) - number) <= half_a_step * (1 + 1e-9), (written, number, text)
