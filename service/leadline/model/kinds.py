"""The kinds of block that a stream can carry."""

from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.ping import Ping

AnyBlock = Block | Band | Ping
