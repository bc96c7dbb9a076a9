"""The kernel takes no frame that the subscription would refuse, and reads it alike."""

import random
from dataclasses import replace

import numpy as np
import pytest

from goose import codec, data
from goose.codec import Control
from goose.data import Data, Tag
from goose.expectation import Expectation, data_at, expect_after, leaves
from goose.publisher import Publisher
from goose.subscriber import Subscription
from processbus.ethernet import Address
from processbus.link import VIRTUAL_MAC

CONTROL = Control(
    Address(bytes.fromhex("010ccd010002"), 2, 0), "N/LLN0$GO$gcb", "N/LLN0$ds", "N", 1
)


def values(on, quality=data.GOOD, time_ns=0):
    stamp = Data(Tag.UTC_TIME, data.utc_time(time_ns))
    return [Data(Tag.STRUCTURE, (Data(Tag.BOOLEAN, on), Data(Tag.BIT_STRING, quality), stamp))]


def subscribed(first):
    subscription, expectation = (
        Subscription(CONTROL, (data.shape_of(values(False)[0]),)),
        Expectation(),
    )
    subscription.receive(codec.decode(first), 0)
    expect_after(expectation, subscription.last)
    return subscription, expectation


def found(expectation, frame):
    return data_at(expectation.memory[()], np.frombuffer(bytearray(frame), np.uint8), len(frame))


@pytest.mark.parametrize("control", [CONTROL, replace(CONTROL, integer_bytes=())])
def test_only_the_next_state_with_the_same_quality_is_known(control):
    publisher = Publisher(control, VIRTUAL_MAC, 2, 1000)
    _, expectation = subscribed(first := publisher.update(values(False), 0, 0))
    assert not found(expectation, first)
    assert not found(expectation, publisher.preview(values(True, data.INVALID), 1))
    frame = publisher.update(values(True, time_ns=10**9), 1, 1)
    # A structure's and a Boolean's tag and length come before the value.
    assert frame[found(expectation, frame) :][:5].hex() == "a212830101"
    assert next(leaves(codec.decode(frame).all_data)) == (Tag.BOOLEAN, 4, 1)
    assert not found(expectation, publisher.update(values(False), 2, 2))


def test_whatever_damaged_frame_it_takes_the_subscription_takes_too():
    publisher, dice, taken = Publisher(CONTROL, VIRTUAL_MAC, 2, 1000), random.Random(0), 0
    first, second = (publisher.update(values(on), 0, 0) for on in (False, True))
    _, expectation = subscribed(first)
    for _ in range(20_000):
        frame = bytearray(second[: dice.choice((None, None, dice.randrange(len(second))))])
        for _ in range(dice.randint(1, 2) if frame else 0):
            frame[dice.randrange(len(frame))] ^= 1 << dice.randrange(8)
        if at := found(expectation, frame):
            subscription, message = subscribed(first)[0], codec.decode(bytes(frame))
            assert subscription.is_for_me(message)
            subscription.receive(message, 0)
            on, quality, _ = subscription.values[0].value
            assert (subscription.st_num, quality.value) == (2, data.GOOD)
            assert on.value == bool(frame[at + 4])
            taken += 1
    assert 1000 < taken < 10_000
