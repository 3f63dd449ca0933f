import pytest

pytest.register_assert_rewrite("tests.dialects.contract", "tests.dialects.moving")
