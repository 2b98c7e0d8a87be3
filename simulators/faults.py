"""What can go wrong with an instrument or its port. Each is a switch: see `Rig.switch`."""

from enum import StrEnum


class Fault(StrEnum):
    # Of one instrument.
    SILENCE = "silence"
    LATE = "late"  # each reply misses the timeout, by up to twice the timeout
    BAD_CRC = "bad-crc"  # one bit of each reply is flipped
    STRAY_BYTES = "stray-bytes"  # before or after each reply
    SPLIT = "split"  # each reply arrives in bursts, as from a USB adapter
    EXCEPTION = "exception"  # a Modbus exception, or a text protocol's error line
    NAN = "nan"
    FROZEN = "frozen"
    SENSOR = "sensor"  # the instrument's own sign of a failed measurement, if it has one
    UNSOLICITED = "unsolicited"  # lines that nobody asked for
    ENDLESS = "endless"  # a line that never ends
    REBOOT = "reboot"  # without power while this is on; starts up when it is switched off

    # Of a bus.
    ECHO = "echo"  # the adapter hears its own requests
    UNPLUGGED = "unplugged"
    HELD = "held"  # another program has locked the serial port
    DROP = "drop"  # the gateway closes the connection at each request


BUS_FAULTS = frozenset({Fault.ECHO, Fault.UNPLUGGED, Fault.HELD, Fault.DROP})
