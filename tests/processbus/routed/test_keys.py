import random
import re
from dataclasses import replace

import pytest

from processbus.routed import keys
from processbus.routed.keys import KeyFileError, Keys, as_text, parse, renewed
from tests.processbus.routed.rig import K32, KEY, routes

NOW_S = 1_800_000_000
ROUTES = [routes()[0], replace(routes()[0], sender='B "\\\n')]
TEXT = as_text(Keys((replace(KEY, sender="PEER", send_from_s=NOW_S),)))


def test_each_sender_gets_a_fresh_key_in_a_file_for_its_owner_alone(tmp_path):
    made, path = renewed(Keys(), ROUTES, NOW_S, 60), tmp_path / "keys.toml"
    keys.save(made, path)
    assert keys.load(path) == made
    assert path.stat().st_mode & 0o777 == 0o600
    both = (*made.keys, *renewed(Keys(), ROUTES, NOW_S, 60).keys)
    assert len({its.secret for its in both}) == len({its.id for its in both}) == 4
    assert not any(its.secret.hex() in repr(made) or repr(its.secret) in repr(made) for its in both)


def test_a_renewal_overlaps_so_that_either_end_may_have_it_first():
    old = renewed(Keys(), ROUTES, NOW_S - 1000, 60)
    new, route = renewed(old, ROUTES, NOW_S, 60), ROUTES[0]
    for now_s in range(NOW_S, NOW_S + 100):
        for sender, receiver in [(new, new)] + [(old, new), (new, old)] * (now_s < NOW_S + 60):
            secret = sender.for_sending(route, now_s).secret
            assert secret in [its.secret for its in receiver.valid(now_s + 1)]
    assert new.for_sending(route, NOW_S + 60).secret != old.keys[0].secret
    assert not {its.id for its in new.valid(NOW_S + 70)} & {its.id for its in old.keys}
    assert len(renewed(new, ROUTES, NOW_S + 100, 60).keys) == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_another_editor_reads_the_same(encoding):
    text = TEXT.replace(K32.hex(), K32.hex(" ").upper()).replace("aes-256-gcm", "AES-256-GCM")
    assert parse(text.replace("\n", "\r\n").encode(encoding), "k") == parse(TEXT.encode(), "k")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2", "later release"),
        ("format = 1", "", "needs format = 1"),
        ("id = 1", "id = 0", "key number 1: give it an id"),
        ("aes-256", "aes-128", "32 hexadecimal digits"),
        ("aes-256-gcm", K32.hex(), "give it an algorithm"),
        ('secret = "', "secret = ", "not TOML at line 9"),
        ("sender", K32.hex(), "may hold only id"),
        ("00Z", "00", "write send_from like"),
        ("= 400", "= 1", "max_age_ms"),
        ("[[key]]", TEXT[TEXT.index("[[key]]") :] + "[[key]]", "number 2: an earlier key"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_quoted(old, new, words):
    with pytest.raises(KeyFileError, match=f"^k.toml: .*{words}") as raised:
        parse(TEXT.replace(old, new).encode(), "k.toml")
    assert not re.search("[0-9a-f]{12}", str(raised.value))


def test_fuzz():
    chance, refused = random.Random(9), 0
    values = [
        "-1",
        "1e9",
        "true",
        "[]",
        "[1]",
        "{}",
        '""',
        "0001-01-01T00:00:00+05:00",
        "\0",
        "[" * 999,
    ]
    for _ in range(1000):
        lines = TEXT.splitlines()
        at = chance.randrange(len(lines))
        lines[at] = f"{lines[at].strip('[]').partition(' ')[0]} = {chance.choice(values)}"
        try:
            assert parse("\n".join(lines).encode(), "k").keys[0].secret == K32
        except KeyFileError:
            refused += 1
    assert 500 < refused < 1000
