import unicodedata

from hypothesis import given
from hypothesis import strategies as st

from gateway.policy.text import normalise

FORMS = st.sampled_from(["NFC", "NFD", "NFKC"])


@given(FORMS, st.text(max_size=30) | st.text("ae\u0301\u0316\u1100\u1161ﬁ", max_size=30))
def test_ordinary_text_is_normalised_as_the_standard_says(form, text):
    assert normalise(form, text) == unicodedata.normalize(form, text)


def test_a_run_of_marks_is_sorted_only_thirty_at_a_time():
    high, low = "\u0301", "\u0316"
    assert normalise("NFD", high * 29 + low) == low + high * 29
    assert normalise("NFD", high * 30 + low) == high * 30 + low
