"""Whatever its neighbours are, our cookie is found."""

from gateway.policy.cookies import cookie_values

SEEDS = [b'a="b; c={"d": 1}', b"gateway_session=old; x", b"\xff=\xfe;;=; gateway_session = 'q'"]


def check(data):
    noise = data.decode(errors="surrogateescape")
    theirs = cookie_values(noise, "gateway_session")
    assert all(value and ";" not in value and value in noise for value in theirs)
    both = cookie_values(f"{noise}; gateway_session=ours; {noise}", "gateway_session")
    assert both == [*theirs, "ours", *theirs]
