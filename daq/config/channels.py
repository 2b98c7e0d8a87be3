"""The channels that the daemon adds to those that the instruments give."""

from collections.abc import Iterable

from drivers.reading import Channel, Quantity


def in_mg_l(per_cent: Channel) -> Channel:
    """The `do` channel that is worked out from a `do_saturation` one."""
    name = per_cent.name.replace(Quantity.DO_SATURATION, Quantity.DO)
    if name == per_cent.name:
        name += "_mg_l"
    return Channel(per_cent.device, name, Quantity.DO, Quantity.DO.unit)


def with_mg_l(channels: Iterable[Channel]) -> tuple[Channel, ...]:
    """The same channels, with a `do` one beside each `do_saturation` one that lacks it."""
    given = tuple(channels)
    ids = {channel.id for channel in given}
    completed = []
    for channel in given:
        completed.append(channel)
        if channel.quantity is Quantity.DO_SATURATION and in_mg_l(channel).id not in ids:
            completed.append(in_mg_l(channel))
    return tuple(completed)
